"""Commands, case files and formulas."""
