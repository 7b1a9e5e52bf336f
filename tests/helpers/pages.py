"""Running the code blocks of a page of the manual, as a reader would, from top to bottom.

    python   is run, and shares its names with the page's earlier blocks;
    sh       is run by bash, unless it sets up an environment;
    text     is what the block before it prints.

A block whose first line is a comment with a file name, such as ``# cube.py``, is saved as that
file.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import lodstokes as ls
from tests.helpers.paths import ROOT
from tests.helpers.processes import MPIEXEC, run

PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {ROOT / "docs" / "api.md"})]
SET_UP_TOOLS = ("make", "conda", "docker")

_BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")
_FILE_NAME = re.compile(r"# (\w+\.\w+)\n")
_NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
_OF_THE_MACHINE = re.compile(r"(?m)^(Peak memory|  Memory) .*\n")


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    span: tuple[int, int]

    @property
    def file_name(self):
        named = _FILE_NAME.match(self.code)
        return named and named[1]

    @property
    def is_set_up(self):
        return self.language == "sh" and self.code.startswith(SET_UP_TOOLS)


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [Block(found[1], found[2], found.span(2)) for found in _BLOCK.finditer(text)]


def _run_python(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        for category in (ls.ElementWarning, ls.MultiscaleWarning, ls.InputWarning):
            warnings.simplefilter("error", category)
        exec(code, names)  # noqa: S102 - the code is our own
    plt.close("all")
    return printed.getvalue()


def _run_shell(code):
    folders = [str(Path(sys.executable).parent), str(Path(MPIEXEC).parent), os.environ["PATH"]]
    variables = {"PATH": os.pathsep.join(folders), "SLURM_NTASKS": "2"}
    result = run(["bash", "-ec", code], env=variables)
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stderr.lower(), result.stderr
    return result.stdout


def run_page(page, folder):
    """Run a page in an empty folder. Gives each block of output, with what was really printed."""
    shutil.copytree(ROOT / "demos", folder / "demos")
    names, printed, outputs = {}, None, []
    with contextlib.chdir(folder):
        for block in blocks(page):
            if "out/scan.tif" in block.code and "grey_scan.py" not in page.read_text("utf-8"):
                _run_shell("python demos/grey_scan.py")  # It stands for the reader's own scan.
            if block.file_name:
                Path(block.file_name).write_text(block.code, encoding="utf-8")
            elif block.language == "text":
                outputs.append((block, printed))
            elif block.language == "python":
                printed = _run_python(block.code, names)
            elif block.language != "sh":
                raise ValueError(
                    f"{page.name} has a block of {block.language!r}, which is not run."
                )
            elif not block.is_set_up:
                printed = _run_shell(block.code)
    return outputs


def _last_digit(number):
    """The place value of the last digit of a number as it is written."""
    mantissa, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))


def assert_same_output(shown, printed):
    """The words must be equal, and the numbers may differ by one in their last digit, or 0.1 %."""
    shown, printed = (_OF_THE_MACHINE.sub("", text) for text in (shown, printed))
    assert _NUMBER.sub("#", shown).split() == _NUMBER.sub("#", printed).split()
    for old, new in zip(_NUMBER.findall(shown), _NUMBER.findall(printed), strict=True):
        allowed = 1.01 * _last_digit(old) if "." in old else 0
        assert float(new) == pytest.approx(float(old), rel=1e-3, abs=allowed), printed
