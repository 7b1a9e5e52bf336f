"""The paper's decay study. Add --full for the paper's sizes."""

import sys

from lodstokes.cli.main import main

raise SystemExit(main(["study", "decay", *sys.argv[1:]]))
