"""Linear and quadratic programs: `program` has the one way to solve them, and each method has a module."""
