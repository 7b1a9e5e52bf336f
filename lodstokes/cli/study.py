"""``lodstokes study``: the paper's experiments."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ..elements.choice import PAPERS_ELEMENT
from ..io.atomic import require_writable
from ..studies import experiments, figures
from ..studies.table import Row
from ..support.exceptions import InputError, whole_number
from . import values
from .report import Report


def add_arguments(command: ArgumentParser) -> None:
    """Add the description and the options of ``study`` to its parser."""
    command.description = (
        "Repeat an experiment from Hauck and Lozinski's paper, and write its pictures and its "
        "table. Rows that the table already holds are not computed again."
    )
    add = command.add_argument
    add(
        "name",
        **values.choice(experiments.QUICK),
        help="decay of a basis function; localization error against the layers; convergence in H; "
        "or the order in H with load correctors",
    )
    add("--full", action="store_true", help="use the paper's sizes, which takes up to an hour")
    add("--levels", type=values.integers, metavar="K,...", help="the coarse mesh sizes H = 2^-K")
    add("--layers", type=values.integers, metavar="L,...", help="the layers of the patches")
    add("--seed", type=int, default=0, help="the seed of the random viscosity (default: 0)")
    add(
        "--out",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="the folder for the results (default: out)",
    )


def study(arguments: Namespace, report: Report) -> None:
    """Run the missing rows of a study, then print and draw all of them."""
    comm = report.comm
    folder = arguments.out
    name = arguments.name
    sizes = _sizes(arguments)
    require_writable(comm, folder / f"{name}.png")
    report.say(
        "Study", f"{name}, h = 2^-{sizes.fine_level}, ε = 2^-{sizes.coefficient_level}", study=name
    )
    report.say("Element", f"{PAPERS_ELEMENT}, as in the paper", element=PAPERS_ELEMENT)
    if name == "decay":
        files = figures.decay_figures(comm, experiments.basis_functions(comm, sizes), folder)
    elif name == "localization":
        rows = experiments.localization(comm, sizes, folder)
        _print_table(report, rows, ("error",))
        files = [folder / f"{name}.csv", *figures.localization_figures(comm, rows, folder)]
    elif name == "order":
        rows = experiments.order(comm, sizes, folder)
        _print_table(report, rows, ("order_none", *experiments.ORDERS))
        _print_orders(report, rows, ("adaptive",), tuple(experiments.ORDERS))
        files = [folder / f"{name}.csv", *figures.order_figures(comm, rows, folder)]
    else:
        rows = experiments.convergence(comm, sizes, folder)
        _print_table(report, rows, ("relative_energy", "l2", "pressure", "coarse_pressure"))
        _print_orders(report, rows, experiments.VARIANTS, ("energy", "l2", "pressure"))
        files = [folder / f"{name}.csv", *figures.convergence_figures(comm, rows, folder)]
    report.say("Wrote", ", ".join(map(str, files)), files=[str(path) for path in files])


def _sizes(arguments: Namespace) -> experiments.Sizes:
    """The quick or the full sizes of a study, with the levels, layers and seed of the options."""
    sizes = (experiments.FULL if arguments.full else experiments.QUICK)[arguments.name]
    sizes = replace(
        sizes,
        coarse_levels=tuple(sorted(arguments.levels or sizes.coarse_levels)),
        layers=tuple(
            sorted(whole_number("layers", n, 1) for n in arguments.layers or sizes.layers)
        ),
        seed=whole_number("seed", arguments.seed, 0),
    )
    if not 1 <= sizes.coarse_levels[0] <= sizes.coarse_levels[-1] < sizes.fine_level:
        raise InputError(
            f"--levels must lie from 1 to {sizes.fine_level - 1}, as h = 2^-{sizes.fine_level}."
        )
    return sizes


def _print_table(report: Report, rows: list[Row], columns: tuple[str, ...]) -> None:
    report.say(
        "variant", "H      ℓ" + "".join(f"{name:>17}" for name in columns) + "  seconds", rows=rows
    )
    for row in rows:
        numbers = "".join(f"{row[name]:17.4e}" for name in columns)
        where = f"2^-{row['coarse_level']:<3.0f}{row['layers']:2.0f}"
        report.say(str(row["variant"]), f"{where}{numbers}{row['seconds']:9.1f}")


def _print_orders(
    report: Report, rows: list[Row], variants: tuple[str, ...], errors: tuple[str, ...]
) -> None:
    """Report the orders of convergence in H, for each variant with its most layers."""
    for variant in variants:
        curves = figures.curves(rows, variant, "layers")
        if not curves:
            continue
        layers, curve = list(curves.items())[-1]
        if len(curve) < 2:
            continue
        for error in errors:
            orders = ", ".join(f"{order:.2f}" for order in experiments.orders(curve, error))
            report.say("Orders in H", f"{variant}, ℓ = {layers}, {error}: {orders}")
