"""Exit with 0 if lodstokes and all that the comma-separated extras need are installed.

Each must be there in a version that pyproject.toml allows.
"""

import sys
import tomllib
from importlib import metadata
from pathlib import Path

try:
    from packaging.requirements import Requirement
except ImportError:  # Matplotlib brings it, so the environment is not complete either.
    sys.exit(1)


def is_met(requirement: Requirement) -> bool:
    """Whether a requirement is installed, or does not apply here."""
    if requirement.marker and not requirement.marker.evaluate():
        return True
    try:
        return requirement.specifier.contains(metadata.version(requirement.name), prereleases=True)
    except metadata.PackageNotFoundError:
        return False


project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
needed = [project["name"], *project["dependencies"]]
for extra in sys.argv[1].split(","):
    needed += project["optional-dependencies"][extra]
sys.exit(0 if all(is_met(Requirement(text)) for text in needed) else 1)
