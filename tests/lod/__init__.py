"""The multiscale method."""
