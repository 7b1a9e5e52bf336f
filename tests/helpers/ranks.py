"""Solutions on all ranks against solutions on one. All is collective."""

import numpy as np
from mpi4py import MPI

from tests.helpers.monolithic import integral

import ufl

WORLD = MPI.COMM_WORLD


def numbers(solution):
    """Arrays of norms, forces, integrals and values, none of which depends on the partition."""
    grid = solution.grid
    points = grid.tessellation.upper * np.random.default_rng(0).uniform(size=(5, grid.dim))
    fields = (solution.velocity, solution.pressure, solution.coarse_pressure)
    weighted = [integral(f**2 * ufl.SpatialCoordinate(f.function_space.mesh)[0]) for f in fields]
    fluxes = [solution.flux(side) for side in grid.tessellation.sides]
    forces = np.ravel([solution.force_on(side) for side in grid.tessellation.sides])
    norms = list(vars(solution.norms).values())
    return [
        np.array(part)
        for part in (
            norms,
            # That of a multiscale flow comes of an iteration, which amplifies rounding errors.
            # Added to 100, it is compared with a hundred times the tolerance.
            [100 + solution.discretization_error],
            forces,
            np.sqrt(weighted),
            [*solution.probe(points).ravel(), *solution.mean_velocity, *fluxes],
        )
    ]


def assert_close(ours, theirs, tolerance=1e-9):
    for first, second in zip(ours, theirs, strict=True):
        assert np.abs(first - second).max() <= tolerance * np.abs(second).max() + 1e-14, (
            first,
            second,
        )


def on_one_rank(task):
    """The result of ``task(MPI.COMM_SELF)``, for all.

    The last rank computes it, so that work on a rank other than the world's first is tested too.
    """
    last = WORLD.size - 1
    return WORLD.bcast(task(MPI.COMM_SELF) if WORLD.rank == last else None, root=last)


def compare(solve, describe=numbers, tolerance=1e-9):
    """``solve(comm)`` gives a list of solutions, which must be the same on all ranks as on one."""

    def described(comm):
        return [describe(solution) for solution in solve(comm)]

    for ours, theirs in zip(described(WORLD), on_one_rank(described), strict=True):
        assert_close(ours, theirs, tolerance)
