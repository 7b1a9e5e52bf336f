"""The paper's localization study. Add --full for the paper's sizes; a rerun resumes."""

import sys

from lodstokes.cli.main import main

raise SystemExit(main(["study", "localization", *sys.argv[1:]]))
