"""Point location in a stored partition."""
