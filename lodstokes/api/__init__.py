"""The public solvers. They check their arguments, and call the packages below."""
