"""Each cell's share of the patch systems WᵀS W x = Σ_K WᵀS_K l of ``correctors.py``.

A cell lies in many patches, so its products with W are computed once: its *coupling blocks* for
the matrix, and its *sources* for the right-hand sides. A *side* is one of a cell's faces.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...discrete.polynomial_data import PolynomialData
from ...problem.boundary import BoundaryType
from ...solvers.direct.traces import TraceSystem
from ...support.arrays import Array, chunks
from .lifts import Lifts, generator_traces
from .modes import FaceModes


@dataclass(frozen=True, eq=False)
class FaceBases:
    """The basis of W and the generators on some faces, which any rank may own.

    Attributes:
        faces: Their numbers, ascending.
        fine_scale: Each face's block of the matrix W, (faces, width, modes).
        generator_traces: The traces of each face's generators, (faces, width, generators). The
            first q belong to the load modes, and the last ones to the boundary data.
        load_modes: The trace loads of the load modes, (faces, width, q).
        polynomials: The boundary data.
    """

    faces: Array
    fine_scale: Array
    generator_traces: Array
    load_modes: Array
    polynomials: PolynomialData

    def places(self, faces: Array) -> Array:
        """Where some faces stand in these arrays."""
        return np.searchsorted(self.faces, faces)


def face_bases(
    system: TraceSystem, modes: FaceModes, lifts: Lifts, stabilized: bool, cells: Array
) -> FaceBases:
    """Fetch the bases on all faces of some cells from the faces' owners. Collective."""
    mesh = system.mesh
    faces = np.unique(mesh.tessellation.cell_faces[cells])
    halo = mesh.face_halo(faces)
    fine_scale = halo.compute(lambda owned: modes.fine_scale(owned, mesh.faces.start))
    generators = halo.read(generator_traces(system.problem, modes, stabilized, lifts))
    return FaceBases(faces, fine_scale, generators, halo.read(lifts.load_modes), lifts.polynomials)


def coupling_blocks(system: TraceSystem, bases: FaceBases, size: int, cells: Array) -> Array:
    """The off-diagonal blocks of WᵀS_K W for the first ``size`` modes of each face.

    ``cells`` index the owned cells. The result has the shape (cells, sides, sides - 1, size, size),
    as ``Couplings`` describes it. The diagonal blocks are not needed: those of a face's two cells
    sum to the identity. A zero column of W, for an adaptive or a fixed mode, gets a unit diagonal
    too, and solves to zero. Not collective.
    """
    sides = system.mesh.sides
    blocks = np.empty((len(cells), sides, sides - 1, size, size))
    if size == 0:
        return blocks
    for part, places, stiffness in _cell_chunks(system, bases, cells):
        modes = bases.fine_scale[places, :, :size]
        # For i < j, side i is the i-th of the other sides of j, and side j the (j - 1)-th of i's.
        for i, j in combinations(range(sides), 2):
            blocks[part, j, i] = modes[:, i].mT @ stiffness[:, i, j] @ modes[:, j]
            blocks[part, i, j - 1] = blocks[part, j, i].mT
    return blocks


def seed_sources(system: TraceSystem, bases: FaceBases, cells: Array) -> Array:
    """WᵀS_K l for the generators l on each side, (cells, sides, modes, sides, generators).

    ``cells`` index the owned cells. The axes are: the cell, the tested side, its mode of W, the
    side of the generator, and the generator. A load g enters with -Wᵀg, because correctors are
    subtracted. Not collective.
    """
    mesh = system.mesh
    boundary = system.problem.boundary
    sides = mesh.sides
    size = bases.fine_scale.shape[2]
    sources = np.zeros((len(cells), sides, size, sides, bases.generator_traces.shape[2]))
    if size == 0:
        return sources
    of_loads = slice(bases.load_modes.shape[2])
    of_lifts = slice(bases.load_modes.shape[2], None)
    is_first = mesh.tessellation.is_first[mesh.cells][cells, :, None, None]
    for part, places, stiffness in _cell_chunks(system, bases, cells):
        tests = bases.fine_scale[places].mT
        forces = stiffness @ bases.generator_traces[places][:, None, :, :, of_lifts]
        sources[part, ..., of_lifts] = (tests[:, :, None] @ forces).swapaxes(2, 3)

        # A load mode acts on its own face only, and only the face's first cell counts it.
        loaded = -(tests @ bases.load_modes[places]) * is_first[part]
        for own in range(sides):
            sources[part, own, :, own, of_loads] = loaded[:, own]

        # The loads of pressures belong to the boundary data, which are the last generators.
        cell, side = np.nonzero(boundary.types[bases.faces[places]] == BoundaryType.PRESSURE)
        if len(cell):
            loads = bases.polynomials.columns_on(bases.faces[places[cell, side]], of_velocity=False)
            sources[part.start + cell, side, :, side, -loads.shape[2] :] -= (
                tests[cell, side] @ loads
            )
    return sources


def _cell_chunks(
    system: TraceSystem, bases: FaceBases, cells: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """Go through some owned cells in chunks that fit the cache.

    Yields a range within ``cells``, the places of these cells' faces in ``bases``, and their S_K by
    pairs of sides, (cells, sides, sides, trace, trace).
    """
    mesh = system.mesh
    width = system.width
    sides = system.mesh.sides
    cell_faces = mesh.tessellation.cell_faces[mesh.cells]
    for part in chunks(len(cells), (sides * width) ** 2):
        stiffness = system.stiffness[cells[part]].reshape(-1, sides, width, sides, width)
        yield part, bases.places(cell_faces[cells[part]]), stiffness.swapaxes(2, 3)
