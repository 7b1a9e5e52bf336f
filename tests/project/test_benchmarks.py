"""The command that measures the performance page. Nothing here depends on a time."""

import importlib.util
import re

import pytest

from tests.helpers.paths import ROOT
from tests.helpers.processes import python

# Runs every job in one process, at the size of its warm-up.
_AT_TINY_SIZES = """
import sys, warnings
from pathlib import Path
from benchmarks import run
from benchmarks.harness import jobs, process

warnings.simplefilter("ignore")
jobs.TURNS = 1
jobs.run_process = lambda job, _: {"peak_gib": [1]} | job.function(
    **process.at_tiny_size(job.arguments)
)
for name in sys.argv[1:]:
    run.measure_section(name)
"""
_PARTS = re.compile(r"(?s)<!-- measured: (\w+) -->\n\n(.*?)\n")
HEADERS = dict(_PARTS.findall((ROOT / "docs" / "performance.md").read_text()))


@pytest.mark.slow
def test_each_section_gives_the_table_that_the_page_shows():
    has_peer = importlib.util.find_spec("lbmpy") is not None
    names = [name for name in HEADERS if name != "machine" and (has_peer or name != "scans")]
    result = python("-c", _AT_TINY_SIZES, *names, timeout=280)
    assert result.returncode == 0, result.stderr
    printed = re.findall(r"(?m)^(\|.*)\n\|---", result.stdout)
    assert printed == [HEADERS[name] for name in names]


def test_the_page_has_a_part_for_each_section():
    refusal = python("-m", "benchmarks.run", "nothing", cwd=ROOT).stderr
    sections = refusal.rpartition("the sections are ")[2].strip().split(", ")
    assert sorted([*sections, "machine"]) == sorted(HEADERS)
