"""The paper's convergence study. Add --full for the paper's sizes; a rerun resumes."""

import sys

from lodstokes.cli.main import main

raise SystemExit(main(["study", "convergence", *sys.argv[1:]]))
