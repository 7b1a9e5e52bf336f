"""The orders of the load correctors. Add --full for a finer mesh; a rerun resumes."""

import sys

from lodstokes.cli.main import main

raise SystemExit(main(["study", "order", *sys.argv[1:]]))
