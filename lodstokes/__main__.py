"""``python -m lodstokes``."""

from .cli.main import main

raise SystemExit(main())
