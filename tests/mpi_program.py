"""Every feature on the ranks that this is started on, against the same on one rank."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from lodstokes.cli.main import main
from lodstokes.linalg.options import defaults
from tests.helpers import volume_writers
from tests.helpers.media import force as benchmark_force
from tests.helpers.monolithic import Monolithic, integral, rotation_load
from tests.helpers.petsc_checks import check_matrices
from tests.helpers.random_matrices import check_factors, random_system
from tests.helpers.random_problems import check_invariants, check_iterative, random_problem
from tests.helpers.samples import k_along_x, rock
from tests.helpers.support import (
    DATA,
    VARIANTS,
    mumps,
    patchy,
    rough,
    small_grid,
    swirl,
    unstructured,
)

import ufl
from dolfinx import fem, mesh

WORLD, FOLDER = MPI.COMM_WORLD, Path(sys.argv[2])


def numbers(solution):
    grid = solution.grid
    points = grid.triangulation.upper * np.random.default_rng(0).uniform(size=(5, grid.dim))
    fields = (solution.velocity, solution.pressure, solution.coarse_pressure)
    moments = [integral(f**2 * ufl.SpatialCoordinate(f.function_space.mesh)[0]) for f in fields]
    fluxes = [solution.flux(side) for side in grid.triangulation.sides]
    forces = np.ravel([solution.force_on(side) for side in grid.triangulation.sides])
    norms = list(vars(solution.norms).values())
    return [
        np.array(part)
        for part in (
            norms,
            forces,
            np.sqrt(moments),
            [*solution.probe(points).ravel(), *solution.mean_velocity, *fluxes],
        )
    ]


def assert_close(ours, theirs, tolerance=1e-9):
    for first, second in zip(ours, theirs, strict=True):
        assert np.abs(first - second).max() <= tolerance * np.abs(second).max() + 1e-14, (
            first,
            second,
        )


def compare(solve):
    for ours, theirs in zip(solve(WORLD), solve(MPI.COMM_SELF), strict=True):
        assert_close(numbers(ours), numbers(theirs))


def tour(dim, kind, comm):
    grid = small_grid(dim, kind, comm)
    inlet, outlet = ("xmin", "xmax") if kind == "box" else (1, 2)
    force = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 1, (dim,))))
    force.interpolate(lambda x: np.array(swirl(dim)(x)))
    foreign = fem.Function(fem.functionspace(unstructured(dim, 3, 1, comm)[0], ("Lagrange", 1)))
    foreign.interpolate(rough)
    drag = fem.Function(fem.functionspace(grid.fine, ("DG", 0)))
    drag.interpolate(patchy)
    boundary = {inlet: ls.Velocity(force), outlet: ls.Pressure(foreign)}
    problem = ls.StokesProblem(grid, foreign, drag, boundary)
    lod = ls.LOD(problem, 1)
    closed = ls.LOD(ls.StokesProblem(grid, rough, patchy), 1, "original", "submesh")
    face = next(n for n in range(99) if is_inner(closed, n))
    return [
        ls.solve_fine(problem, swirl(dim)),
        *lod.solve_many([force, swirl(dim)]),
        lod.solve(force, 1e-11),
        list(lod.evolve(lambda x, t: swirl(dim)(x * t), 0.1, 3, lod.solve()))[-1],
        lod.updated(drag=lambda x: patchy(x) + 1e3 * (x.sum(axis=0) < 0.4)).solve(force),
        ls.LOD(problem, math.inf, "stabilized").solve(force),
        closed.solve(swirl(dim)),
        closed.basis_function(face, 1),
    ]


def is_inner(lod, face):
    try:
        return bool(lod.basis_function(face, 0))
    except ls.InputError:
        return False


def agree():
    for dim, kind in ((2, "unstructured"), (3, "box")):
        compare(lambda comm, dim=dim, kind=kind: tour(dim, kind, comm))
        grid = small_grid(dim, kind)
        ours = ls.solve_fine(ls.StokesProblem(grid, rough), benchmark_force(dim))
        theirs, _ = Monolithic(grid.fine, rough).solve(rotation_load)
        assert np.abs(ours.velocity.x.array - theirs.x.array).max() < 1e-12
        jumps = fem.assemble_scalar(
            fem.form(ufl.jump(ours.velocity[0]) * ufl.dS + theirs[0] * ufl.ds)
        )
        assert abs(WORLD.allreduce(jumps)) < 1e-12
        assert ours.problem.viscosity.size < 0.7 * grid.num_fine_cells

    def few_cells(comm):
        problem = ls.StokesProblem(ls.box((1, 1), 3, comm=comm), rough)
        lods = [ls.LOD(problem), ls.LOD(problem, 1, "original", "submesh")]
        steps = [next(lods[0].updated(drag=1).evolve((1, 0), 0.1, 1))]
        return [
            ls.solve_fine(problem, swirl(2)),
            *(lod.solve(swirl(2), 1e-10) for lod in lods),
            *steps,
        ]

    compare(few_cells)
    few_cells(WORLD)[0].write(FOLDER / "few.pvtu")
    for seed in range(6):
        lods = {comm.size: random_problem(seed, comm=comm) for comm in (WORLD, MPI.COMM_SELF)}
        compare(
            lambda comm, lods=lods, variant=VARIANTS[seed % 3]: [
                check_invariants(*lods[comm.size], variant).solve(lods[comm.size][1])
            ]
        )

    def scalars(comm):
        problem = ls.StokesProblem(
            ls.read_mesh(DATA / "plate_22_text.msh", 2, comm), {"all": rough}
        )
        solid = np.random.default_rng(0).uniform(size=(37, 41)) < 0.2
        return [
            ls.localization_error(ls.LOD(problem, 1, "original"), ls.LOD(problem, 3, "original")),
            ls.LOD(problem, 1, "original").solve(swirl(2)).estimate_error(),
            *ls.permeability(
                solid, 1, sides="periodic", comm=comm, element="CR"
            ).permeability.values(),
        ]

    assert scalars(WORLD) == pytest.approx(scalars(MPI.COMM_SELF), rel=1e-9)


def voxels():
    def facts(image, comm, **options):
        result = ls.permeability(image, comm=comm, keep_solutions=True, tolerance=1e-9, **options)
        flow, size = result.solutions["x"], np.array(image.shape[::-1])
        points = size * np.random.default_rng(0).uniform(size=(9, image.ndim))
        return flow, [
            np.array(list(result.permeability.values())),
            flow.probe(points),
            np.array([*vars(flow.norms).values(), flow.flux("xmax"), *flow.mean_velocity]),
            np.array([integral(flow.velocity**2), integral(flow.pressure**2)]),
        ]

    for shape in ((21, 18), (5, 4, 4)):
        image = rock(shape, 1, 0.25) + 2 * rock(shape, 2, 0.1) * (len(shape) == 2)
        for sides, accuracy in (("wall", "standard"), ("slip", "draft"), ("periodic", "high")):
            options = {"pore": 0, "sides": sides, "accuracy": accuracy, "axes": "x"}
            options["porous"] = {2: 1e-3} if 2 in image else None
            flow, ours = facts(image, WORLD, **options)
            assert_close(ours, facts(image, MPI.COMM_SELF, **options)[1], 1e-7)
        shares = WORLD.allgather(len(flow._voxel_flow.voxels))
        assert max(shares) - min(shares) <= 1
        for suffix in (".vti", ".pvtu"):
            flow.write(FOLDER / f"voxels{len(shape)}{suffix}")
        if len(shape) == 2:  # The demo of the sphere pack renders on several ranks.
            flow.plot(FOLDER / "voxels.png")

    # Fewer pores than ranks; and a sample with several levels of multigrid.
    assert facts(np.zeros((1, 1)), WORLD, solid=1)[1][0] == pytest.approx(1 / 12)
    large = rock((20, 20, 20), grain=2)
    assert k_along_x(large) == pytest.approx(k_along_x(large, comm=MPI.COMM_SELF), rel=1e-4)
    with defaults("lodstokes_", {"ksp_max_it": 2}), pytest.raises(ls.SolverError):
        k_along_x(large)


def physics():
    """MTW with the symmetric stress, a tensor drag, UFL and rasters, through every solver."""

    def flows(dim, comm):
        grid = ls.box((3, 2, 1)[:dim], 4 - dim, comm=comm)
        x = ufl.SpatialCoordinate(grid.fine)
        known = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 2)))
        known.interpolate(lambda x: x[0] * x[1])
        drag = ls.Tensor([[patchy if i == j else 0 for j in range(dim)] for i in range(dim)])
        sides = {"xmin": ls.Velocity([x[1], 0, 0][:dim]), "xmax": ls.Pressure(known.dx(0))}
        problem = ls.StokesProblem(grid, 1 + known, drag, sides, stress="symmetric")
        force = [x[1], ls.Raster(np.arange(2.0**dim).reshape((2,) * dim)), 1][:dim]
        lod = ls.LOD(problem, 1, order=2)
        path = FOLDER / f"mtw{comm.size}_{comm is not WORLD and WORLD.rank}.h5"
        lod.save(path)
        return [
            ls.solve_fine(problem, force),
            ls.LOD.load(path, comm).solve(force, 1e-11),
            next(lod.updated(drag=2).evolve(force, 0.1, 1, force)),
        ]

    for dim in (2, 3):
        compare(lambda comm, dim=dim: flows(dim, comm))
    ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    with pytest.warns(ls.ElementWarning):
        ls.solve_fine(ls.StokesProblem(ls.box((1, 1), 2), 1, 1e6, ends))


def petsc_objects():
    for dim, variant in ((2, "original"), (2, "adaptive"), (3, "stabilized")):
        check_matrices(dim, variant)
    check_matrices(2, "adaptive", "MTW")


def nodes():
    """Run where each rank is a node, with a cache of its own."""
    assert WORLD.Split_type(MPI.COMM_TYPE_SHARED).size == 1
    sides = {"xmin": ls.Velocity((1, 0)), "xmax": ls.Pressure(0)}

    def solve(comm):
        problem = ls.StokesProblem(small_grid(2, comm=comm), rough, patchy, sides)
        fine, lod = ls.FineSolver(problem), ls.LOD(problem, 1)
        by_mumps = [fine._solver.engine._factors, lod._space.solver._factors]
        names = [type(factors).__name__ for factors in by_mumps]
        assert (names == ["DistributedFactors", "MumpsFactors"]) == (comm is WORLD)
        return [*fine.solve_many([swirl(2), (1, 2)]), lod.solve(swirl(2))]

    compare(solve)


def iterative():
    for seed in (*range(8), 12, 19, 21, 23):  # The last ones have MTW and few cells on a rank.
        check_iterative(*random_problem(seed), 1e-6)
    check_iterative(ls.StokesProblem(ls.box((1, 1), 2), rough), swirl(2), 1e-6)  # An idle rank.
    solver = ls.FineSolver(ls.StokesProblem(ls.box((4, 4, 3), 1), rough), "iterative", 1e-5)
    assert solver.solve(swirl(3)).iterations < 100
    own_rows = solver._solver.engine.system.divergence.getLocalSize()[0]
    assert own_rows < 0.6 * solver.grid.num_fine_cells
    with defaults("lodstokes_", {"ksp_max_it": 2}), pytest.raises(ls.SolverError):
        solver.solve(swirl(3))


def files():
    """Periodic meshes and volumes from files, and their refusals."""
    for name in ("channel_41_text_parametric.msh", "channel_41_binary_3d.msh"):

        def flows(comm, path=DATA / name):
            grid = ls.read_mesh(path, 1, comm)
            problem, force = ls.StokesProblem(grid, rough), (1, 0, 0)[: grid.dim]
            ends = {"inlet": ls.Pressure(1), lambda x: x[0] - 0.3 * x[1] > 1.99: ls.Pressure(0)}
            return [
                ls.solve_fine(problem, force, "iterative", 1e-11),
                ls.LOD(problem, 1).solve(force),
                ls.solve_fine(ls.StokesProblem(grid, boundary=ends)),
            ]

        for ours, theirs in zip(flows(WORLD), flows(MPI.COMM_SELF), strict=True):
            assert_close(
                *(
                    [np.array([f.norms.energy, f.flux(2), integral(f.velocity[0])])]
                    for f in (ours, theirs)
                )
            )
    with pytest.raises(ls.InputError, match="no format"):
        ls.read_mesh(DATA / "plate.geo", 1)

    volume, size = (
        np.pad(np.zeros((2, 3, 4), np.uint8), ((1,), (1,), (0,)), constant_values=1),
        np.full(3, 2e-6),
    )
    path = WORLD.bcast(None if WORLD.rank else volume_writers.nifti(FOLDER, volume, size))
    ours = ls.permeability(path, 1, None, "x").permeability["x"]
    theirs = ls.permeability(volume, 1, size, "x", comm=MPI.COMM_SELF).permeability["x"]
    assert ours / theirs == pytest.approx(1, 1e-3)
    assert main(["inspect", str(path), "--picture", str(FOLDER / "volume.png")]) == 0
    assert main(["inspect", str(FOLDER / "absent.nrrd")]) == 2


def factorize():
    for seed in range(12):
        check_factors(random_system(seed), WORLD)
    for node in (0, 40, 79):  # A wrong pivot, on one rank alone or between ranks.
        system = random_system(0, count=80)
        system.matrix[(np.flatnonzero(system.nodes == node)[0],) * 2] = -1
        with pytest.raises(ls.SolverError, match="definiteness"):
            check_factors(system, WORLD)

    for cells, periodic in (((14, 11), "x"), ((7, 2, 2), "")):

        def solve(comm, cells=cells, periodic=periodic):
            grid = ls.box(cells, 1, periodic=periodic, comm=comm)
            problem = ls.StokesProblem(grid, rough, patchy, {"ymax": ls.Pressure(1)})
            force = swirl(grid.dim)
            with mumps(comm is WORLD):
                by_mumps = [ls.LOD(problem, 1).solve(force), ls.solve_fine(problem, force)]
            return [ls.solve_fine(problem, force), ls.LOD(problem, 1).solve(force), *by_mumps]

        compare(solve)


def fine_mesh():
    """Our numbering of the fine mesh, against DOLFINx's own of the same cells."""
    for dim, create in ((2, mesh.create_unit_square), (3, mesh.create_unit_cube)):
        found = []
        for domain in (ls.box((3,) * dim, 1).fine, create(WORLD, *(6,) * dim)):
            cubic = fem.Function(fem.functionspace(domain, ("Lagrange", 3)))
            cubic.interpolate(lambda x: x[0] ** 3 - 2 * x[0] * x[1] * (x[1] + x[2]))
            forms = (cubic**2 * ufl.dx, cubic * ufl.ds, ufl.avg(cubic) * ufl.dS)
            found.append([WORLD.allreduce(fem.assemble_scalar(fem.form(f))) for f in forms])
            found[-1].append(cubic.function_space.dofmap.index_map.size_global)
        assert found[0] == pytest.approx(found[1], rel=1e-12)


def stored_lod(dim):
    return ls.LOD(
        ls.StokesProblem(
            small_grid(dim), rough, patchy, {"xmin": ls.Pressure(1), "ymax": ls.Pressure(0)}
        )
    )


def write():
    for dim in (2, 3):
        lod = stored_lod(dim)
        lod.save(FOLDER / f"basis{dim}.h5")
        solution = lod.solve(swirl(dim))
        saved = np.concatenate(numbers(solution))
        if WORLD.rank == 0:
            np.save(FOLDER / f"numbers{dim}.npy", saved)
        for suffix in (".vtu", ".pvtu", ".pvd", ".xdmf", ".bp"):
            solution.write(FOLDER / f"flow{dim}{suffix}")
        solution.plot(FOLDER / f"flow{dim}.png")


def load():
    for dim in (2, 3):
        found = np.concatenate(numbers(ls.LOD.load(FOLDER / f"basis{dim}.h5").solve(swirl(dim))))
        assert_close([found], [np.load(FOLDER / f"numbers{dim}.npy")], 1e-12)


globals()[sys.argv[1]]()
