"""The estimate of the mesh's error: against the true error, in a random sweep, and its cost.

python -m benchmarks.mesh_errors [--seeds 300]
"""

import argparse
import time
import warnings

import lodstokes as ls
from benchmarks.problems import make_problem
from lodstokes.fine.discretization import mesh_error
from tests.helpers import known_flows
from tests.helpers.media import force

_REFINEMENTS = {2: 4, 3: 2}


def print_estimates() -> None:
    """A row for each known flow: the estimate and the true error in percent, and their ratio."""
    print("| Flow | CR, 2D | MTW, 2D | CR, 3D | MTW, 3D |\n|---|---|---|---|---|")
    for case in known_flows.EXACT + known_flows.CONVERGED:
        cells = []
        for dim, refinements in _REFINEMENTS.items():
            further = 3 if dim == 2 else 2
            if dim == 3 and case in known_flows.CONVERGED:
                refinements = 1  # MTW on 32³ cubes would take an hour.
            found = known_flows.estimates_and_errors(case, dim, refinements, further)
            for element in ("CR", "MTW"):
                estimate, error = found.get(element, (0, 0))
                cells.append(
                    f"{float(f'{100 * error:.2g}'):g} (× {estimate / error:.2f})" if error else ""
                )
        print(
            f"| {case.__name__.replace('_', ' ').capitalize()} | {' | '.join(cells)} |", flush=True
        )


def print_sweep(dim: int, seeds: int, least_refinements: int) -> None:
    """How far off the fluxes of random channels are, with and without a warning."""
    errors: dict[bool, list[float]] = {True: [], False: []}
    for seed in range(seeds):
        problem, weight, exact = known_flows.random_channel(dim, seed, least_refinements)
        with warnings.catch_warnings(record=True, action="always") as caught:
            flux = ls.solve_fine(problem, weight).flux("xmax")
        errors[bool(caught)].append(abs(flux / exact - 1))
    needless = sum(error < 0.02 for error in errors[True])
    print(
        f"{dim}D: {len(errors[False])} quiet flows, the worst {max(errors[False]):.1%} off, "
        f"{sum(error > 0.2 for error in errors[False])} by more than 20 %; "
        f"{len(errors[True])} warnings, {needless} of them with a flux within 2 %",
        flush=True,
    )


def print_cost(dim: int, fine: int, coarse: int, element: str) -> None:
    """What judging adds to ``solve_fine``: the fine fields, and the estimate itself."""
    problem = make_problem(fine, coarse, dim, element=element)
    shares = []
    for _ in range(3):
        start = time.perf_counter()
        flow = ls.solve_fine(problem, force(dim)).flow
        solved = time.perf_counter()
        fields = flow.build_fields()
        built = time.perf_counter()
        mesh_error(fields)
        judged = time.perf_counter()
        rest = 2 * solved - start - judged
        shares.append(((judged - solved) / rest, (judged - built) / rest))
    both, alone = sorted(shares)[1]
    print(f"{dim}D, h = 2^-{fine}, {element}: {both:.1%} with the fields, {alone:.1%} without")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    count = parser.parse_args().seeds
    warnings.simplefilter("ignore", ls.ElementWarning)
    print_estimates()
    for least in (2, 1):
        print(f"Layers of {2 ** (least - 1)} cells or more:")
        for dimension in (2, 3):
            print_sweep(dimension, count, least)
    for size in (
        (2, 9, 5, "CR"),
        (2, 9, 2, "CR"),
        (2, 8, 4, "MTW"),
        (3, 4, 2, "CR"),
        (3, 5, 2, "CR"),
    ):
        print_cost(*size)
