"""What the tests share: grids, media, launchers, and references that we did not write."""
