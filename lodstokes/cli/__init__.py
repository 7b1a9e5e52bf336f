"""The command line: commands, case files and reports."""
