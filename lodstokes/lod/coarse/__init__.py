"""The coarse system: its assembly and its solvers."""
