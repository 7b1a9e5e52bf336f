"""What the tests share: grids, media, launchers, and references that use nothing of lodstokes."""
