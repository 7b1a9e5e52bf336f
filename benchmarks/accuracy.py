"""The error of each variant against contrast, for docs/validation.md.

python -m benchmarks.accuracy
"""

import warnings
from itertools import product

import lodstokes as ls
from tests.helpers.media import force, obstacles
from tests.helpers.solvers import VARIANTS


def row(name: str, problem: ls.StokesProblem, layers: int) -> None:
    """Print each variant's error with its estimate, and the steps of the default to 1e-8."""
    load = force(problem.grid.dim)
    reference = ls.solve_fine(problem, load)
    cells = []
    for variant in VARIANTS:
        lod = ls.LOD(problem, layers, variant)
        solution = lod.solve(load)
        error = ls.errors(solution, reference).energy / reference.norms.energy
        cells.append(f"{100 * error:.3g} ({100 * solution.estimate_error():.3g})")
    try:
        cells.append(str(lod.solve(load, 1e-8).iterations))
    except ls.SolverError:
        cells.append("out of reach")
    print(f"| {name} | {layers} | {' | '.join(cells)} |", flush=True)


def default_error(problem: ls.StokesProblem) -> float:
    """The relative energy error of the adaptive variant's defaults, in percent."""
    solution = ls.LOD(problem, variant="adaptive").solve(force(2))
    reference = ls.solve_fine(problem, force(2))
    return 100 * ls.errors(solution, reference).energy / reference.norms.energy


def print_variants(square: ls.TwoScaleMesh, cube: ls.TwoScaleMesh) -> None:
    """Print the table of the variants, with CR elements."""
    print(f"| In the obstacles | ℓ | {' | '.join(VARIANTS)} | Steps to 1e-8 |\n|{'---|' * 6}")
    for symbol in "νσ":
        for power in (0, 2, 4, 6, 8):
            row(f"{symbol} = 1e{power}", obstacles(square, symbol, 10.0**power), 2)
    for symbol, power in (("ν", 4), ("σ", 8)):
        for count in (1, 3):
            row(f"{symbol} = 1e{power}", obstacles(square, symbol, 10.0**power), count)
        row(f"3D, {symbol} = 1e{power}", obstacles(cube, symbol, 10.0**power), 1)


def print_elements(square: ls.TwoScaleMesh) -> None:
    """Print the table of the other elements and both stresses, with the default variant."""
    choices = list(product(("quadratic", "MTW"), ("gradient", "symmetric")))
    print(f"\n| In the obstacles | {' | '.join(map(', '.join, choices))} |\n|{'---|' * 5}")
    for symbol, power in (("ν", 0), ("ν", 2), ("ν", 4), ("ν", 6), ("σ", 4), ("σ", 8)):
        errors = [
            default_error(obstacles(square, symbol, 10.0**power, element=element, stress=stress))
            for element, stress in choices
        ]
        print(f"| {symbol} = 1e{power} | {' | '.join(f'{e:.2g}' for e in errors)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ls.MultiscaleWarning)
    unit_square = ls.box((16, 16), 3)
    print_variants(unit_square, ls.box((3, 3, 3), 2))
    print_elements(unit_square)
