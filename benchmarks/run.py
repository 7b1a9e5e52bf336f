"""The benchmarks: times by phase, peak memory, and ratios to the peer from the same run.

    python -m benchmarks.run [SECTION ...] [--fine 9] [--image FILE --solid VALUE]
    python -m benchmarks.run [SECTION ...] --beside CHECKOUT

Jobs run one after the other, on one core unless said. Keep the machine idle meanwhile.
"""

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.harness.beside import compare_checkouts

# The modules of benchmarks.sections, in the order in which they run.
SECTIONS = (
    "solve",
    "rasters",
    "duct",
    "elements",
    "engines",
    "twins",
    "scaling",
    "coarse",
    "reuse",
    "questions",
    "time_steps",
    "rock",
    "scan",
    "scan_repeated",
    "iterative",
    "contrast",
    "sinking",
    "bandwidth",
    "bfbt",
    "hypre",
    "cube",
    "compact",
    "compact_contrast",
    "compact_plane",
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
    parser.add_argument("--fine", type=int, default=9, help="h = 2^-FINE, at least 7")
    parser.add_argument("--image", help="in place of a generated one, for the sections on rock")
    parser.add_argument("--solid", type=float, default=1, help="the image's value of the solid")
    parser.add_argument(
        "--beside",
        type=checkout,
        metavar="CHECKOUT",
        help="compare with the lodstokes of another checkout, and leave out peers and scaling",
    )
    options = parser.parse_args()
    if not set(options.sections) <= set(SECTIONS):
        parser.error(f"the sections are {', '.join(SECTIONS)}")
    return options


def run_section(name: str, options: argparse.Namespace) -> None:
    """Print a section's title, and compare with its peers or with another checkout."""
    section = import_module(f"benchmarks.sections.{name}")
    print(f"\n{name}: {section.__doc__.splitlines()[0]}", flush=True)
    if options.beside is None:
        section.compare(options)
        return
    jobs = section.own_jobs(options)
    if not jobs:
        print("--beside leaves this section out.")
    for job in jobs:
        compare_checkouts(job, options.beside)


if __name__ == "__main__":
    chosen = parse_options()
    for section_name in chosen.sections or SECTIONS:
        run_section(section_name, chosen)
