"""The estimate of the mesh's error: against the true error, in a random sweep, and its cost.

python -m benchmarks.mesh_errors [--seeds 300]
"""

import argparse
import time
import warnings

import lodstokes as ls
from benchmarks.problems import make_problem
from lodstokes.flow.discretization import mesh_error
from tests.helpers import known_flows
from tests.helpers.media import force

_REFINEMENTS = {2: 4, 3: 2}
_EXACT = 1e-8


def print_estimates() -> None:
    """A row for each known flow: the estimate and the true error in percent, and their ratio."""
    columns = [f"{element}, {dim}D" for dim in _REFINEMENTS for element in known_flows.ELEMENTS]
    print(f"| Flow | {' | '.join(columns)} |\n|{'---|' * (1 + len(columns))}")
    for case in known_flows.EXACT + known_flows.CONVERGED:
        cells = []
        for dim, refinements in _REFINEMENTS.items():
            if dim == 3 and case in known_flows.CONVERGED:
                refinements = 1
            found = known_flows.estimates_and_errors(case, dim, refinements, further=5 - dim)
            cells += [_cell(*found[name]) if name in found else "" for name in known_flows.ELEMENTS]
        name = case.__name__.replace("_", " ").capitalize()
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _cell(estimate: float, error: float) -> str:
    if max(estimate, error) < _EXACT:
        return "exact"
    return f"{float(f'{100 * error:.2g}'):g} (× {estimate / error:.2f})"


def print_sweep(dim: int, seeds: int, element: str) -> None:
    """How far off the fluxes of random channels are, with and without a warning."""
    errors: dict[bool, list[float]] = {True: [], False: []}
    for seed in range(seeds):
        problem, weight, exact = known_flows.random_channel(dim, seed, 1, element)
        with warnings.catch_warnings(record=True, action="always") as caught:
            flux = ls.solve_fine(problem, weight).flux("xmax")
        errors[bool(caught)].append(abs(flux / exact - 1))
    needless = sum(error < 0.02 for error in errors[True])
    print(
        f"{element}, {dim}D: {len(errors[False])} quiet flows, "
        f"the worst {max(errors[False]):.1%} off, "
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
    for name in known_flows.ELEMENTS:
        for dimension in (2, 3):
            print_sweep(dimension, count, name)
    for size in ((2, 8, 4, "quadratic"), (2, 9, 5, "CR"), (2, 8, 4, "MTW"), (3, 3, 1, "quadratic")):
        print_cost(*size)
