"""Measure the tables and the plot of docs/performance.md.

    python -m benchmarks.run                      measures everything, and rewrites the page
    python -m benchmarks.run SECTION ...          prints these sections, and leaves the page alone
    python -m benchmarks.run --beside CHECKOUT    compares this checkout with another one

The jobs run one after the other, each in a process of its own. Keep the machine idle meanwhile.
"""

import argparse
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from benchmarks.harness import page
from benchmarks.harness.beside import compare_checkouts
from benchmarks.harness.findings import Findings
from benchmarks.harness.jobs import THIS_CHECKOUT
from benchmarks.harness.plot import plot_error_against_time

# The modules of benchmarks.sections, in the order in which they run.
SECTIONS = (
    "scans",
    "scan_sizes",
    "rasters",
    "exact_flows",
    "elements",
    "sizes",
    "many_loads",
    "new_viscosity",
    "time_steps",
    "engines",
)


def checkout(text: str) -> Path:
    """A folder that holds the package lodstokes."""
    path = Path(text).resolve()
    if not (path / "lodstokes" / "__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{path} holds no package lodstokes; name a checkout")
    return path


def parse_options() -> argparse.Namespace:
    """The options of the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument(
        "--beside",
        type=checkout,
        metavar="CHECKOUT",
        help="time a few jobs of each section with both checkouts in turn, without the peers",
    )
    options = parser.parse_args()
    if not set(options.sections) <= set(SECTIONS):
        parser.error(f"the sections are {', '.join(SECTIONS)}")
    needs_peers = options.beside is None and "scans" in (options.sections or SECTIONS)
    if needs_peers and not find_spec("lbmpy"):
        parser.error("the section scans needs lbmpy; install it with: pip install '.[peers]'")
    return options


def _announce(name: str) -> ModuleType:
    """Print the question that a section answers, and return its module."""
    section = import_module(f"benchmarks.sections.{name}")
    print(f"\n{name}: {section.__doc__.splitlines()[0]}", flush=True)
    return section


def measure_section(name: str) -> Findings:
    """Run the jobs of a section, and print its table."""
    findings = _announce(name).measure_all()
    print(f"\n{findings.table}", flush=True)
    return findings


def measure_page(docs: Path) -> None:
    """Measure all sections. Only then replace the page's tables, so that all come from one run."""
    start = time.perf_counter()
    findings = {name: measure_section(name) for name in SECTIONS}
    parts = {name: found.table for name, found in findings.items()}
    parts["machine"] = page.describe_run(time.perf_counter() - start)
    page.replace_parts(docs / "performance.md", parts)
    panels = [panel for found in findings.values() for panel in found.panels]
    plot_error_against_time(panels, docs / "images" / "error_against_time.png")


def main() -> None:
    """Do what the command line asks for."""
    options = parse_options()
    if options.beside:
        for name in options.sections or SECTIONS:
            for job in _announce(name).own_jobs():
                compare_checkouts(job, options.beside)
    elif options.sections:
        for name in options.sections:
            measure_section(name)
    else:
        measure_page(THIS_CHECKOUT / "docs")


if __name__ == "__main__":
    main()
