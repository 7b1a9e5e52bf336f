"""Meshes, coefficients and launchers that the tests share."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from mpi4py import MPI

import lodstokes as ls
from lodstokes.lod.settings import Settings
from lodstokes.lod.space import Space

import dolfinx
from petsc4py import PETSc

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
VARIANTS = ("original", "stabilized", "adaptive")
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"


def swirl(dim):
    return lambda x: (-x[1], x[0], x[0] * x[1])[:dim]


def rough(x):
    return 1.05 + np.sin(23 * x[0] + 5 * x[2]) * np.cos(17 * x[1])


def patchy(x):
    return 80.0 * (np.sin(9 * x[0] + 7 * x[1] + 4 * x[2]) > 0.3)


def unstructured(dim, cells, seed=0, comm=MPI.COMM_WORLD, shuffle=None, scale=1.0):
    """The unit square or cube with moved inner vertices, and the sides 1 (x = 0) and 2 (x = 1)."""
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    options = {"diagonal": dolfinx.mesh.DiagonalType.left_right} if dim == 2 else {}
    regular = create(MPI.COMM_SELF, *(cells,) * dim, **options)
    points, simplices = regular.geometry.x[:, :dim].copy(), regular.geometry.dofmaps[0].astype(int)
    inner = (points > 1e-9) & (points < 1 - 1e-9)
    points += inner * np.random.default_rng(seed).uniform(-0.18, 0.18, points.shape) / cells
    if shuffle is not None:
        generator = np.random.default_rng(shuffle)
        order = generator.permutation(len(points))
        points, simplices = points[order], np.argsort(order)[simplices]
        simplices = generator.permuted(generator.permutation(simplices), axis=1)
    share = slice(None) if comm.rank == 0 else slice(0)
    element = regular.ufl_domain().ufl_coordinate_element()
    mesh = dolfinx.mesh.create_mesh(comm, simplices[share], element, scale * points[share])
    ends = dolfinx.mesh.locate_entities_boundary(
        mesh, dim - 1, lambda x: np.isclose(x[0] / scale, 0) | np.isclose(x[0] / scale, 1)
    )
    right = dolfinx.mesh.compute_midpoints(mesh, dim - 1, ends)[:, 0] > scale / 2
    return mesh, dolfinx.mesh.meshtags(mesh, dim - 1, ends, 1 + right.astype(np.int32))


def small_grid(dim, kind="box", comm=MPI.COMM_WORLD):
    cells, refinements = (4, 2) if dim == 2 else (2, 1)
    if kind == "box":
        return ls.box((cells,) * dim, refinements, comm=comm)
    mesh, tags = unstructured(dim, cells, comm=comm)
    return ls.TwoScaleMesh(mesh, refinements, tags)


def sides_of(grid, condition):
    return {axis + end: condition for axis in "xyz"[: grid.dim] for end in ("min", "max")}


def relative(solution, reference, norm="energy"):
    return getattr(ls.errors(solution, reference), norm) / getattr(reference.norms, norm)


def assert_same(solution, reference, tolerance=1e-9):
    errors, norms = ls.errors(solution, reference), reference.norms
    assert errors.energy <= tolerance * norms.energy
    assert errors.pressure <= tolerance * norms.pressure


def without_correctors(lod):
    space = Space(lod._space.system, Settings(lod.layers, lod.variant))
    return ls.LOD.__new__(ls.LOD)._adopt(space)


@contextmanager
def mumps(wanted=True):
    """Send the coarse system to MUMPS, as a user would."""
    name = "lodstokes_mumps"
    if wanted:
        PETSc.Options()[name] = True
    try:
        yield
    finally:
        PETSc.Options().delValue(name)


def orders(errors):
    return -np.diff(np.log2(errors), axis=0)


def python(*arguments, ranks=1, cwd=None, timeout=240, **options):
    """Run Python in new processes, outside any MPI job that the tests may be part of."""
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    paths = [str(ROOT), str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "MPIEXEC_TIMEOUT": str(timeout),
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # Ranks outnumber the cores, so waiting ones sleep.
    }
    return subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        timeout=timeout + 10,
        env=environment | options.pop("env", {}),
        stdin=subprocess.DEVNULL,
        **options,
    )
