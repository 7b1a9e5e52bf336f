"""The measured jobs. Each runs in a process of its own, so that its peak memory is its own.

    python -m benchmarks.jobs NAME '{"argument": value}'

A job first runs at a tiny size, which loads the compiled forms, and then at the size asked for.
"""

import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
from mpi4py import MPI
from threadpoolctl import threadpool_limits

import lodstokes as ls
from benchmarks import fieldsplit
from benchmarks.bfbt import WeightedBFBT
from benchmarks.rock import differences, voxels  # noqa: F401 - they are jobs too
from benchmarks.timing import COMM, Result, median_seconds, timed
from lodstokes.studies.coefficients import paper_viscosity, reference_viscosity
from lodstokes.support.memory import GIB, peak_memory
from tests.helpers import conforming, solcx
from tests.helpers.media import force
from tests.helpers.monolithic import Monolithic, integral, rotation_load

import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

# The sizes of the run that loads the compiled forms.
_TINY = {"fine": 2, "coarse": 1, "edge": 4}


def random_voxels(count: int) -> Callable[[Any], Any]:
    """A ν in [0.1, 1] on ``count``³ voxels."""
    values = np.random.default_rng(0).uniform(0.1, 1, (count,) * 3)
    return lambda x: values[tuple((count * x).astype(int))]


def coefficient(fine: int, dim: int, unique: bool) -> Callable[[Any], Any]:
    """ν of the reference values, on pixels of 4h; or, if ``unique``, other on each fine cell."""
    if dim == 3:
        return random_voxels(2 ** (fine - 1))
    return paper_viscosity(fine) if unique else reference_viscosity(fine - 2)


def make_problem(
    fine: int, coarse: int, dim: int = 2, unique: bool = False, **choices: str
) -> ls.StokesProblem:
    """The benchmark problem for h = 2^-fine and H = 2^-coarse."""
    grid = ls.box((2**coarse,) * dim, fine - coarse)
    return ls.StokesProblem(grid, coefficient(fine, dim, unique), **choices)


def peer(fine: int, setting: str, dim: int = 2, unique: bool = False) -> Result:
    """Plain DOLFINx from the mesh to the fields, and one back-substitution."""
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    domain, meshing = timed(lambda: create(COMM, *(2**fine,) * dim))
    solver, factoring = timed(
        lambda: Monolithic(domain, coefficient(fine, dim, unique), setting=setting)
    )
    solving = timed(lambda: solver.solve(rotation_load))[1]
    right = solver.right_side(rotation_load)
    left = right.duplicate()
    phases = {"mesh": meshing, "assembly and factorization": factoring, "solve": solving}
    again = median_seconds(lambda: solver.solver.apply(right, left), 3)
    return {"seconds": sum(phases.values()), "phases": phases, "back_substitution": again}


def resolved(fine: int, coarse: int, dim: int = 2, unique: bool = False, **choices: str) -> Result:
    """``solve_fine`` from the mesh to the fields as DOLFINx functions."""
    problem, setting_up = timed(lambda: make_problem(fine, coarse, dim, unique, **choices))
    solution, solving = timed(lambda: ls.solve_fine(problem, force(dim), "direct"))
    fields = timed(lambda: (solution.velocity, solution.pressure))[1]
    phases = {"problem": setting_up, "solve_fine": solving, "fine mesh and fields": fields}
    estimate = ls.estimate_memory(problem, variant="fine", method="direct") / GIB
    return {"seconds": sum(phases.values()), "phases": phases, "estimated_gib": estimate}


def basis(fine: int, coarse: int, dim: int = 2, mumps: bool = False, **settings: Any) -> Result:
    """A basis and its first solve. The peak is read before the error is estimated."""
    if mumps:
        PETSc.Options()["lodstokes_mumps"] = True
    problem, setting_up = timed(lambda: make_problem(fine, coarse, dim))
    lod, building = timed(lambda: ls.LOD(problem, **settings))
    solution, solving = timed(lambda: lod.solve(force(dim)))
    return {
        "seconds": setting_up + building + solving,
        "build": building,
        "phases": lod.timings | {"first solve": solving},
        "peak_gib": COMM.allgather(peak_memory() / GIB),
        "estimated_gib": ls.estimate_memory(problem, lod.layers, lod.variant) / GIB,
        "functions": lod.num_unknowns,
        "estimated_error": solution.estimate_error(),
    }


def _load_times(*solvers: Any) -> list[Result]:
    """Seconds a load: for coarse forces, singly and in a batch, and for a callable.

    The solvers take turns, and each figure is the best of three.
    """
    space = fem.functionspace(solvers[0].grid.coarse, ("Lagrange", 1, (2,)))
    forces, generator = [fem.Function(space) for _ in range(100)], np.random.default_rng(0)
    for function in forces:
        function.x.array[:] = generator.normal(size=function.x.array.size)

    def once(solver: Any) -> Result:
        return {
            "single_load": median_seconds(lambda: solver.solve(forces[0]), 21),
            "batched_load": timed(lambda: solver.solve_many(forces))[1] / len(forces),
            "general_load": timed(lambda: solver.solve(force(2)))[1],
        }

    rounds = zip(*([once(solver) for solver in solvers] for _ in range(3)), strict=True)
    return [{name: min(run[name] for run in runs) for name in runs[0]} for runs in rounds]


def reuse(fine: int, coarse: int, **settings: Any) -> Result:
    """Coarse loads, time steps, a local change, and storing."""
    problem = make_problem(fine, coarse)
    lod, building = timed(lambda: ls.LOD(problem, **settings))
    built_peak = peak_memory()
    direct, factorizing = timed(lambda: ls.FineSolver(problem, "direct"))
    loads, fine_loads = _load_times(lod, direct)
    del direct
    steps, preparing = timed(lambda: lod.evolve(lambda x, t: (-x[1] * t, x[0]), 0.01, 100))
    next(steps)
    viscosity, width = coefficient(fine, 2, False), 2.0**-coarse

    def changed(x: Any) -> Any:
        inside = (x[1] > 0.5) & (x[1] < x[0]) & (x[0] < 0.5 + width)
        return np.where(inside, 5.0, viscosity(x))

    result = {
        "build": building,
        "error": lod.solve(force(2)).estimate_error(),
        "build_phases": lod.timings,
        "built_gib": built_peak / GIB,
        **loads,
        "FineSolver": {"build": factorizing} | fine_loads,
        "evolve_set_up": preparing,
        "time_step": median_seconds(lambda: next(steps), 21),
    }
    updated, result["update"] = timed(lambda: lod.updated(viscosity=changed))
    result["update_phases"] = updated.timings
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "basis.h5")
        result["save"] = timed(lambda: lod.save(path))[1]
        loaded, result["load"] = timed(lambda: ls.LOD.load(path))
        result |= {"load_phases": loaded.timings, "file_gib": path.stat().st_size / GIB}
    return result


def iterative(
    edge: int,
    contrast: str = "",
    method: str = "iterative",
    apart: bool = False,
    bfbt: bool = False,
    **choices: str,
) -> Result:
    """``edge``³ cubes to 1e-6, from the mesh to the flow: a random ν, or balls as in "ν=1e8".

    If ``apart``, each rank solves it all.
    """
    from tests.helpers.media import IN_BALLS, balls

    def set_up() -> ls.FineSolver:
        grid = ls.box((edge // 4,) * 3, 2, comm=MPI.COMM_SELF if apart else COMM)
        if contrast:
            problem = balls(grid, contrast[0], float(contrast[2:]), **choices)
        else:
            problem = ls.StokesProblem(grid, random_voxels(edge // 2), **choices)
        solver = ls.FineSolver(problem, method, 1e-6)
        if bfbt:
            WeightedBFBT(solver._solver.engine)
        return solver

    def solve() -> Result:
        sinking = choices.get("stress") == "symmetric"
        try:
            flow = solver.solve((0, 0, lambda x: -1.0 * IN_BALLS(x)) if sinking else force(3))
        except ls.SolverError as error:
            return {"failure": str(error)}
        return {"steps": flow.iterations, "flow": flow}

    solver, setting_up = timed(set_up)
    result, solving = timed(solve)
    result |= {
        "seconds": setting_up + solving,
        "phases": solver.timings,
        "peak_gib": solver.grid.comm.allgather(peak_memory() / GIB),
        "estimated_gib": ls.estimate_memory(solver.problem, variant="fine", method=method) / GIB,
    }
    if "flow" in result:
        result["l2"] = f"{result.pop('flow').norms.l2:.8e}"
    return result


def iterative_peer(edge: int, setting: str) -> Result:
    """The same by PETSc's fieldsplit, to a residual of 1e-6."""

    def solve() -> tuple[fem.Function, int]:
        domain = mesh.create_unit_cube(COMM, edge, edge, edge)
        return fieldsplit.solve(domain, random_voxels(edge // 2), rotation_load, 1e-6, setting)

    (velocity, steps), seconds = timed(solve)
    return {"seconds": seconds, "steps": steps, "l2": f"{integral(velocity**2) ** 0.5:.8e}"}


def solcx_run(fine: int, pair: str) -> Result:
    """SolCx from the mesh to the fields, with the relative L² error of the velocity."""

    def ours() -> fem.Function:
        grid = ls.box((2 ** max(fine - 4, 1),) * 2, min(fine - 1, 4))
        sides = dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), ls.Slip())
        problem = ls.StokesProblem(grid, solcx.viscosity, boundary=sides, stress="symmetric")
        return ls.solve_fine(problem, solcx.force).velocity

    def theirs() -> fem.Function:
        domain = mesh.create_unit_square(COMM, 2**fine, 2**fine)
        viscosity = fem.Function(fem.functionspace(domain, ("DG", 0)))
        viscosity.interpolate(solcx.viscosity)
        x = ufl.SpatialCoordinate(domain)
        buoyancy = ufl.as_vector([0, ufl.sin(ufl.pi * x[1]) * ufl.cos(ufl.pi * x[0])])
        return conforming.solve(domain, viscosity, buoyancy, conforming.free_slip, pair)[0]

    velocity, seconds = timed(ours if pair == "MTW" else theirs)
    exact = fem.Function(fem.functionspace(velocity.function_space.mesh, ("Lagrange", 3, (2,))))
    exact.interpolate(lambda x: solcx.exact(x)[0])
    error = integral((velocity - exact) ** 2) / integral(exact**2)
    return {"seconds": seconds, "error": error**0.5}


def pore_image(image: str | None, solid: float, fine: int) -> Any:
    """An image's pores, or those of smoothed noise with 2^fine pixels a side."""
    if image and fine > 3:
        return ls.read_raster(image).array != solid
    noise = np.random.default_rng(0).normal(size=(2**fine,) * 2)
    return scipy.ndimage.gaussian_filter(noise, 4) > -0.035 if fine > 3 else noise < 9


def permeability(fine: int, image: str | None = None, solid: float = 1) -> Result:
    """``permeability`` along x with Crouzeix-Raviart elements, its estimated error included."""
    pores = pore_image(image, solid, fine)
    result, seconds = timed(lambda: ls.permeability(pores, solid=0, axes="x", element="CR"))
    return {"seconds": seconds, "k": result.permeability["x"]}


def peer_permeability(
    fine: int, setting: str, image: str | None = None, solid: float = 1
) -> Result:
    """The same by plain DOLFINx, on a mesh of the pores that join the two ends."""
    pores = pore_image(image, solid, fine)[::-1]
    rows, columns = pores.shape

    def solve() -> float:
        labels = scipy.ndimage.label(pores)[0]
        j, i = np.nonzero(np.isin(labels, np.intersect1d(labels[:, 0], labels[:, -1])) & pores)
        corners = np.array([[0, 1, columns + 2], [0, columns + 1, columns + 2]])
        used, cells = np.unique(
            (j * (columns + 1) + i)[:, None, None] + corners, return_inverse=True
        )
        points = np.column_stack(np.divmod(used, columns + 1)[::-1]).astype(float)
        element = mesh.create_unit_square(COMM, 1, 1).ufl_domain().ufl_coordinate_element()
        domain = mesh.create_mesh(COMM, cells.reshape(-1, 3), element, points)
        solver = Monolithic(
            domain, lambda x: 1 + 0 * x[0], is_open=lambda x: x[0] % columns == 0, setting=setting
        )
        inlet = ufl.conditional(ufl.SpatialCoordinate(domain)[0] < 1e-9, 1.0, 0.0)
        velocity, _ = solver.solve(lambda x, v: columns * inlet * v[0] * ufl.ds)
        return fem.assemble_scalar(fem.form(inlet * velocity[0] * ufl.ds)) / rows

    k, seconds = timed(solve)
    return {"seconds": seconds, "k": k}


if __name__ == "__main__":
    job, arguments = globals()[sys.argv[1]], json.loads(sys.argv[2])
    with threadpool_limits(1):
        job(**arguments | {key: n for key, n in _TINY.items() if key in arguments})
        measured = job(**arguments)
    measured.setdefault("peak_gib", COMM.allgather(peak_memory() / GIB))
    if COMM.rank == 0:
        print(json.dumps(measured))
