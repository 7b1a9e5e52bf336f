"""The variants whose basis functions are corrected on patches of several layers."""
