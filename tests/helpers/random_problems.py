"""Random problems from a seed, and what must hold for all of them, on any number of ranks."""

import numpy as np
from hypothesis import strategies as st
from mpi4py import MPI

import lodstokes as ls
from tests.helpers.grids import unstructured

SEEDS = st.integers(0, 10**6)
PHYSICS = [
    ("CR", "gradient"),
    ("quadratic", "gradient"),
    ("MTW", "symmetric"),
    ("quadratic", "symmetric"),
]


def random_problem(seed, shuffle=None, length=1.0, viscosity=1.0, walls=False, comm=MPI.COMM_WORLD):
    """A problem and a force. ``length`` and ``viscosity`` change its units, not its velocity."""
    generator = np.random.default_rng(seed)
    dim = int(generator.choice([2, 2, 3]))
    cells, levels = (
        generator.integers(1, 5 if dim == 2 else 3),
        generator.integers(0, 6 - dim - dim // 3),
    )
    names = [axis + end for axis in "xyz"[:dim] for end in ("min", "max")]
    if generator.uniform() < 0.5:
        mesh, tags = unstructured(dim, cells, seed, comm, shuffle, length)
        grid, names = ls.TwoScaleMesh(mesh, levels, tags), [1, 2]
    else:
        periodic = [axis for axis in "yz"[: dim - 1] if generator.uniform() < 0.3 and not walls]
        grid = ls.box(generator.integers(1, cells + 1, dim), levels, [length] * dim, periodic, comm)
        names = [name for name in names if name[0] not in periodic]

    waves, contrast = generator.normal(0, 12, (3, 3)), 10 ** generator.uniform(0, 3, 2)
    slopes = generator.normal(size=(dim, 3))

    def wave(index, x):
        return np.sin(waves[index] @ x / length + index)

    opening = ls.Pressure(lambda x: viscosity / length * wave(2, x))
    inflow = ls.Velocity(lambda x: slopes @ x / length)
    conditions = [None, ls.Slip(), opening, inflow]
    boundary = {name: conditions[generator.integers(4)] for name in names if not walls}
    if inflow in boundary.values() and opening not in boundary.values():
        boundary[names[0]] = opening
    robust, physics, layered = bool(generator.integers(2)), *generator.integers((4, 3))
    if grid.num_fine_cells > 200 and dim == 3:  # There a basis of second order would take long.
        physics -= physics % 2

    def drag(share):
        return lambda x: share * viscosity / length**2 * (0.1 + contrast[1] * (wave(1, x) > 0))

    tensor = ls.Tensor([[drag(0.6 ** abs(i - j)) for j in range(dim)] for i in range(dim)])
    problem = ls.StokesProblem(
        grid,
        lambda x: viscosity * contrast[0] ** wave(0, x),
        tensor if layered == 0 and not walls else drag(1),
        {name: condition for name, condition in boundary.items() if condition},
        robust,
        *(PHYSICS[0] if walls else PHYSICS[physics]),
    )
    return problem, lambda x: viscosity / length**2 * np.cos(slopes @ x * (3 / length))


def check_invariants(problem, force, variant):
    """Zero divergence, flux balance, a true estimate, and convergence to the fine solution."""
    lod, fine = ls.LOD(problem, 1, variant), ls.solve_fine(problem, force)
    solution, refined = lod.solve(force), lod.solve(force, 1e-7)
    for flow in (fine, solution, refined):
        scale = flow.norms.h1 + flow.norms.l2 + 1e-5
        assert flow.max_divergence < 1e-9 * scale
        assert abs(sum(flow.flux(side) for side in problem.grid.tessellation.sides)) < 1e-9 * scale
    error, size = ls.errors(solution, fine).energy, fine.norms.energy
    assert abs(solution.estimate_error() * size - error) <= 0.1 * error + 1e-9 * size + 1e-14
    assert ls.errors(refined, fine).energy <= 1e-7 * size + 1e-14
    return lod


def check_iterative(problem, force, tolerance):
    """The energy error, the divergence and the balance of fluxes are all within the tolerance."""
    direct = ls.solve_fine(problem, force, "direct")
    flow, norms = ls.solve_fine(problem, force, "iterative", tolerance), direct.norms
    errors, size = ls.errors(flow, direct), problem.grid.tessellation.volumes.sum() ** 0.5
    assert errors.energy <= tolerance * norms.energy + 1e-14
    assert errors.pressure <= 100 * tolerance * norms.pressure + 1e-14
    assert flow.max_divergence * size <= tolerance * norms.h1 + 1e-12
    fluxes = np.array([flow.flux(side) for side in problem.grid.tessellation.sides])
    assert abs(fluxes.sum()) <= tolerance * np.abs(fluxes).sum() + 1e-12 * norms.h1 * size


def random_raster(seed):
    """A problem on unequal or periodic cubes with a scalar drag or none, and a force."""
    generator = np.random.default_rng([1, seed])
    dim = int(generator.choice([2, 3]))
    counts = generator.integers(2, {2: 14, 3: 6}[dim], dim)
    size = counts * generator.choice([1, 1, 1.3, 4], dim) / counts.max()
    periodic = [axis for axis in "yz"[: dim - 1] if generator.uniform() < 0.3]
    grid = ls.pixel_box(counts.tolist(), int(generator.integers(3)), size.tolist(), periodic)
    viscosity = 10 ** (generator.choice([1, 5]) * generator.uniform(size=counts[::-1]))
    drag = generator.choice([0, 1, 1e4]) * generator.uniform(size=counts[::-1])
    boundary = {"xmin": ls.Velocity(lambda x: np.cos(x[::-1][:dim])), "xmax": ls.Pressure(1)}
    problem = ls.StokesProblem(
        grid,
        ls.Raster(viscosity),
        ls.Raster(drag),
        boundary if generator.integers(2) else None,
        element="cube",
        stress=generator.choice(["gradient", "symmetric"]),
    )
    slopes = generator.normal(size=(dim, 3))
    return problem, lambda x: np.cos(3 * slopes @ x)
