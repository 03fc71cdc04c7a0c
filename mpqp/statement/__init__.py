"""The problem as it is read, in the user's units: what the search solves and what `verify` judges against."""
