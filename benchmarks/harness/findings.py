"""What a section finds: a Markdown table, and perhaps panels for the plot."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from benchmarks.harness.timing import Result

OURS = "lodstokes"

# For each program, its runs with their "seconds" and their true "error". Ours come first.
Curves = dict[str, list[Result]]


@dataclass(frozen=True)
class Panel:
    """One panel of the plot of the true error against the time.

    Attributes:
        title: The problem.
        quantity: What the error is measured in.
        curves: The runs of each program.
        is_refined: Whether the runs are one problem on ever finer meshes, which a line may join.
    """

    title: str
    quantity: str
    curves: Curves
    is_refined: bool = True


@dataclass(frozen=True)
class Findings:
    """The result of a section."""

    table: str
    panels: Sequence[Panel] = ()


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in Markdown."""
    head, *body = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return "\n".join([head, "|---" * len(header) + "|", *body])


def rounded(value: float) -> str:
    """A number with two significant digits, and without an exponent."""
    return f"{Decimal(f'{value:.1e}'):,f}".replace("-", "−")


def duration(seconds: float) -> str:
    """A time in seconds, or in milliseconds if it is short."""
    return f"{rounded(seconds)} s" if seconds >= 0.1 else f"{rounded(1e3 * seconds)} ms"


def percent(share: float) -> str:
    """A relative error in percent."""
    return f"{rounded(100 * share)} %"
