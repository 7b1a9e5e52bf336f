"""The direct solver."""
