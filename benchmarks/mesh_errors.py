"""The estimate of the mesh's error against the true error, and its warning in a random sweep.

python -m benchmarks.mesh_errors [--seeds 300]
"""

import argparse
import warnings

import lodstokes as ls
from tests.helpers import known_flows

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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    count = parser.parse_args().seeds
    warnings.simplefilter("ignore", ls.ElementWarning)
    print_estimates()
    for name in known_flows.ELEMENTS:
        for dimension in (2, 3):
            print_sweep(dimension, count, name)
