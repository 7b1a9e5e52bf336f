"""The iterative solver on simplices."""
