"""The programs and methods that ours are measured against."""
