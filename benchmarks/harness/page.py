"""Writing into the manual. A measured part lies between two comments, as in

<!-- measured: sizes -->

| ... |

<!-- end -->
"""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil
from mpi4py import MPI  # noqa: F401 - must be loaded before DOLFINx

import dolfinx

_PART = re.compile(r"(?s)<!-- measured: (\w+) -->.*?<!-- end -->")


def replace_parts(page: Path, parts: dict[str, str]) -> None:
    """Replace each measured part of a page by the text of its name, and keep the prose."""
    text = page.read_text(encoding="utf-8")
    if sorted(_PART.findall(text)) != sorted(parts):
        raise ValueError(f"{page} must have one measured part for each of {', '.join(parts)}.")

    def new_part(old: re.Match[str]) -> str:
        return f"<!-- measured: {old[1]} -->\n\n{parts[old[1]]}\n\n<!-- end -->"

    page.write_text(_PART.sub(new_part, text), encoding="utf-8")


def _processor() -> str:
    """The processor's name. A virtual machine hides the model, so the family is added."""
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    facts = dict(re.findall(r"(?m)^(model name|cpu family)\s*: (.*)", text))
    if len(facts) < 2:
        return platform.machine()
    return f"{facts['model name']}, family {facts['cpu family']}"


def describe_run(seconds: float) -> str:
    """A sentence on the machine and on the length of the run."""
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"The run took {seconds / 60:.0f} minutes on a machine with {os.cpu_count()} cores "
        f"({_processor()}) and {memory:.0f} GiB of memory, with DOLFINx {dolfinx.__version__} "
        f"and lbmpy {version('lbmpy')}."
    )
