"""The public classes and functions: their arguments and refusals."""
