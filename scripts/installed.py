"""Exit with 0 if lodstokes and all that the comma-separated extras need are installed."""

import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
needed = [project["name"], *project["dependencies"]]
for extra in sys.argv[1].split(","):
    needed += project["optional-dependencies"][extra]
try:
    for requirement in needed:
        metadata.version(re.split(r"[^\w.-]", requirement)[0])
except metadata.PackageNotFoundError:
    sys.exit(1)
