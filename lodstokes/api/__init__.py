"""The solver and solution objects that users hold."""
