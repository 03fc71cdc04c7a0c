"""The search in ball arithmetic of some 200 digits, for problems that doubles get wrong. It has no tolerances."""
