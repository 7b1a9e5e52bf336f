"""The memory of a multiscale space, estimated beforehand. All is collective.

Supports and couplings are counted for a sample of faces, so that even a hopeless job is judged
within seconds. To fit the constants again, compare each of ``_Sizes`` with the arrays of a built
space. ``python -m benchmarks.run many_loads`` then prints the estimate beside the peak.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...discrete.stokes import StokesProblem
from ...mesh.coarse import Tessellation
from ...problem.forces import forces_per_cell
from ...solvers import choice
from ...solvers.cost import coarser_remedy
from ...solvers.direct import cost
from ...support.arrays import incidence
from ...support.cost import Cost
from ..basis.patches import grown
from ..coarse_solver import goes_to_mumps
from ..settings import Settings
from .space import Space

_SAMPLE = 48
# Bytes for an entry of the coarse matrix, and for one of its factors. We hold an entry in a dense
# panel and then in compressed rows; PETSc and MUMPS add two copies and a stack of fronts.
_BYTES = (28, 9)
_BYTES_WITH_MUMPS = (44, 10)

# Adaptive modes on a face, for the paper's coefficient: in 2D a line in the refinements, in 3D so
# many for each fine line that crosses the face.
_MODES_SLOPE_2D = 1.6
_MODES_OFFSET_2D = -1.3
_MODES_PER_LINE_3D = 4.2
_LOADED_SHARE = 0.7  # Of a face's fluctuations, the most that polynomial forces can load.
_KEPT_LOAD_MODES = 0.75  # The share of the possible load modes that prove independent.
_SEPARATOR_FILL = 0.4  # The factor's density, over the share of an edge that couplings span.
_STORED_SHARE = 0.95  # Of the supports that the sample suggests.
_SPARSE_BYTES = 12  # A value and its index.


def _usual_modes(dim: int, refinements: int) -> float:
    """Adaptive modes on a face, until they have been counted."""
    if dim == 2:
        return max(0.0, _MODES_SLOPE_2D * refinements + _MODES_OFFSET_2D)
    return _MODES_PER_LINE_3D * (2**refinements - 1)


def _load_modes(problem: StokesProblem, settings: Settings) -> float:
    """The most load modes that a face can have."""
    if settings.order is None:
        return 0
    dim = problem.mesh.dim
    forces_of_both_cells = 2 * forces_per_cell(problem.mesh, settings.order)
    return min(forces_of_both_cells, _LOADED_SHARE * (problem.layout.width - dim))


def _reach(
    tessellation: Tessellation, layers: float, stabilized: bool
) -> tuple[float, float, float]:
    """Three shares of the coarse cells, averaged over a sample of faces.

    They are the cells on which a face's adaptive modes live; those on which the basis functions of
    its means live, which in the stabilized variants reach a layer further; and those whose basis
    functions overlap these.
    """
    count = len(tessellation.cells)
    faces = np.random.default_rng(0).permutation(len(tessellation.face_cells))[:_SAMPLE]
    seeds = incidence(tessellation.face_cells[faces], count).astype(bool)
    if stabilized:
        seeds = seeds @ tessellation.cluster_cells.T @ tessellation.cluster_cells
    own = grown(tessellation, seeds, layers)
    mean = grown(tessellation, own, 1) if stabilized else own
    reached = grown(tessellation, mean, layers)
    farther = grown(tessellation, reached, 1) if stabilized else reached
    shares = [cells.nnz / (len(faces) * count) for cells in (own, mean, reached, farther)]
    return shares[0], (shares[0] + 2 * shares[1]) / 3, (shares[2] + shares[3]) / 2


@dataclass(frozen=True)
class _Sizes:
    """The expected sizes of a space.

    Attributes:
        faces: The number of faces with unknowns.
        patch: The share of the cells in a patch.
        on_cell, correctors: The basis functions and the load correctors that live on one cell.
        entries, fill: The entries of the coarse matrix's triangle, and of its factor.
    """

    faces: int
    patch: float
    on_cell: float
    correctors: float
    entries: float
    fill: float


def _sizes(problem: StokesProblem, settings: Settings, modes: float | None) -> _Sizes:
    mesh = problem.mesh
    dim = problem.mesh.dim
    faces = int(problem.boundary.free.any(axis=1).sum())
    if modes is None:
        modes = _usual_modes(dim, mesh.refinements) if settings.adaptive else 0.0
    own, mean, coupled = _reach(mesh.tessellation, settings.layers, settings.stabilized)
    size = faces * (dim + modes)
    on_cell = faces * (dim * mean + modes * own)
    entries = size**2 / 2 * coupled * (on_cell / max(size * mean, 1)) ** 0.5
    fill = (size + mesh.num_coarse_cells) ** 2 * min(0.5, _SEPARATOR_FILL * coupled ** (1 / dim))
    correctors = _KEPT_LOAD_MODES * faces * own * _load_modes(problem, settings)
    return _Sizes(faces, mean, on_cell, correctors, entries, fill)


def space_bytes(problem: StokesProblem, settings: Settings, modes: float | None = None) -> float:
    """The peak bytes of building a space and solving once.

    ``modes`` is the mean number of adaptive modes on a face, once these have been counted.
    """
    mesh = problem.mesh
    width = problem.layout.width
    sizes = _sizes(problem, settings, modes)
    faces = sizes.faces
    mean = sizes.patch
    entries = sizes.entries
    fill = sizes.fill
    basis = _STORED_SHARE * (sizes.on_cell + sizes.correctors) * faces * (8 * width + 4)
    forces = forces_per_cell(mesh, settings.degree)
    force_loads = _SPARSE_BYTES * sizes.on_cell * mesh.num_coarse_cells * forces
    stiffness = cost.stiffness_bytes(problem)
    on_faces = 8.0 * faces * width**2
    in_transit = basis * min(1.0, mean**0.5) if mesh.comm.size > 1 else 0.0
    patches = stiffness + on_faces + basis + in_transit
    per_entry, per_fill = _BYTES_WITH_MUMPS if goes_to_mumps(mesh.comm, settings) else _BYTES
    solver = per_entry * entries + per_fill * fill
    stages = (
        3 * on_faces + stiffness / 2,  # The face modes.
        patches,
        basis + force_loads + solver + cost.field_bytes(problem),  # The first solve.
    )
    held = cost.tree_bytes(problem) + cost.work_bytes(problem) + stiffness + on_faces
    return float(held + max(stages))


def _smaller_spaces(
    problem: StokesProblem, settings: Settings, modes: float | None
) -> Iterator[Cost]:
    """The memory with fewer layers; and then, for an adaptive space, without adaptive modes."""
    variants = [settings]
    if settings.adaptive:
        variants.append(replace(settings, variant="stabilized", order=None))
    for variant in variants:
        for layers in range(int(min(settings.layers, 4)), 0, -1):
            memory = space_bytes(
                problem, replace(variant, layers=layers), modes if variant.adaptive else 0
            )
            yield Cost(f"layers={layers} with variant={variant.variant!r}", memory)


def _require(problem: StokesProblem, settings: Settings, modes: float | None) -> None:
    layers = "math.inf" if settings.layers == math.inf else settings.layers
    basis = Cost(f"The basis with layers={layers}", space_bytes(problem, settings, modes))

    def without_a_basis(limit: float) -> str:
        if any(fine.memory <= limit for fine in choice.method_costs(problem).values()):
            return "No basis would fit, but solve_fine would."
        return coarser_remedy(problem, basis.memory, limit)

    basis.announce()
    basis.require(problem.mesh.comm, _smaller_spaces(problem, settings, modes), without_a_basis)


def require_space(space: Space) -> None:
    """Refuse a space that cannot fit; again once its adaptive modes are counted."""
    problem = space.system.problem
    settings = space.settings
    _require(problem, settings, None)
    if settings.adaptive:
        faces = max(space.unknowns.free.any(axis=1).sum(), 1)
        _require(problem, settings, float(space.unknowns.adaptive.sum() / faces))
