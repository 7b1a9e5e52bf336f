"""The paper's order study. Add --full for the paper's sizes; a rerun resumes."""

import sys

from lodstokes.cli.main import main

raise SystemExit(main(["study", "order", *sys.argv[1:]]))
