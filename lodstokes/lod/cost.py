"""The memory of a multiscale space, estimated before the work starts. All is collective.

Supports and couplings are counted for a sample of faces, so that even a hopeless job is judged
within seconds. ``benchmarks/run.py`` prints the estimate beside the measured peak.
"""

import math
from dataclasses import replace

import numpy as np

from ..fine import cost
from ..mesh.coarse import CoarseMesh
from ..problem.stokes import StokesProblem
from ..support.arrays import incidence
from ..support.memory import GIB, require
from ..support.progress import log
from .patches import grown
from .saddle import uses_mumps
from .settings import Settings
from .space import Space

_SAMPLE = 48
# Bytes for an entry of the coarse matrix, and for one of its factors. We hold an entry in a dense
# panel and then in compressed rows; PETSc and MUMPS add two copies and a stack of fronts.
_BYTES, _BYTES_WITH_MUMPS = (28, 9), (44, 10)


def _usual_modes(dim: int, refinements: int) -> float:
    """Adaptive modes on a face, as measured for the paper's coefficient."""
    return max(0.0, 1.6 * refinements - 1.3) if dim == 2 else 4.2 * (2**refinements - 1)


def _reach(mesh: CoarseMesh, layers: float, stabilized: bool) -> tuple[float, float, float]:
    """The share of cells under a face's own patches, under its mean, and coupled to that."""
    count = len(mesh.cells)
    faces = np.random.default_rng(0).permutation(len(mesh.face_cells))[:_SAMPLE]
    seeds = incidence(mesh.face_cells[faces], count).astype(bool)
    if stabilized:
        seeds = seeds @ mesh.cluster_cells.T @ mesh.cluster_cells
    own = grown(mesh, seeds, layers)
    mean = grown(mesh, own, 1) if stabilized else own
    reached = grown(mesh, mean, layers)
    farther = grown(mesh, reached, 1) if stabilized else reached
    shares = [cells.nnz / (len(faces) * count) for cells in (own, mean, reached, farther)]
    return shares[0], (shares[0] + 2 * shares[1]) / 3, (shares[2] + shares[3]) / 2


def space_bytes(problem: StokesProblem, settings: Settings, modes: float | None = None) -> float:
    """The peak of building a space and solving once; ``modes`` are those of a mean face."""
    grid, dim = problem.grid, problem.grid.dim
    faces, width = int(problem.boundary.free.any(axis=1).sum()), problem.layout.width
    if modes is None:
        modes = _usual_modes(dim, grid.refinements) if settings.adaptive else 0.0
    own, mean, coupled = _reach(grid.mesh, settings.layers, settings.stabilized)
    size, per_cell = faces * (dim + modes), faces * (dim * mean + modes * own)
    basis = 0.95 * per_cell * faces * (8 * width + 4)
    entries = size**2 / 2 * coupled * (per_cell / max(size * mean, 1)) ** 0.5
    moments = 12 * per_cell * grid.num_coarse_cells * (dim + 1) * dim
    fill = (size + grid.num_coarse_cells) ** 2 * min(0.5, 0.4 * coupled ** (1 / dim))
    stiffness, on_faces = cost.stiffness_bytes(problem), 8.0 * faces * width**2
    patches = stiffness + on_faces + basis * (1 + (grid.comm.size > 1) * min(1.0, mean**0.5))
    solver = np.dot(_BYTES_WITH_MUMPS if uses_mumps(grid.comm) else _BYTES, (entries, fill))
    stages = (
        3 * on_faces + stiffness / 2,
        patches,
        basis + moments + solver + cost.field_bytes(problem),
    )
    held = cost.tree_bytes(problem) + cost.work_bytes(problem) + stiffness + on_faces
    return float(held + max(stages))


def require_space(space: Space) -> None:
    """Refuse a space that cannot fit; again once its adaptive modes are counted."""
    problem, settings = space.system.problem, space.settings

    def check(modes: float | None) -> None:
        needed = space_bytes(problem, settings, modes)
        log.info("the basis needs about %.2g GiB", needed / GIB)

        def remedy(limit: float) -> str:
            variants = [settings.variant, *(["stabilized"] if settings.adaptive else [])]
            for variant in variants:
                for layers in range(int(min(settings.layers, 4)), 0, -1):
                    smaller = replace(settings, layers=layers, variant=variant)
                    if space_bytes(problem, smaller, modes if smaller.adaptive else 0) <= limit:
                        return f"layers={layers} with variant={variant!r} would fit."
            if cost.resolved_bytes(space.system) <= limit:
                return "No basis would fit, but solve_fine would."
            return cost.coarser_remedy(problem, needed, limit)

        layers = "math.inf" if settings.layers == math.inf else settings.layers
        require(problem.grid.comm, needed, f"The basis with layers={layers}", remedy)

    check(None)
    if settings.adaptive:
        check(float(space.unknowns.adaptive.sum() / max(space.unknowns.free.any(axis=1).sum(), 1)))
