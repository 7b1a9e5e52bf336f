"""The conductances of Darcy's operator in the pressure block. All is collective.

A face's *conductance* is the flux through it for a unit difference of pressure. Its *least*
conductance is that with all other faces held still. The pressures that the mass matrix misjudges
are those in a narrow gap between stiff inclusions, and under a drag. In both, the fluid moves
against walls that stay where they are. So the conductivity φ is the flow that a unit force drives
while a drag of ν/L² holds the inclusions, where L is the size of the domain:

    -div(ν∇φ) + (σ + ν/L²) φ = 1.

The flow that A itself gives would not do: the inclusions would drift, and take the gaps along.
"""

import numpy as np

from ...linalg.diffusion import Diffusion
from ...support.arrays import Array, connected
from .system import FineSystem
from .tuning import tuning_for

_OPEN = 0.05  # A face that conducts less, against the best of its two cells, parts their groups.
_REDUCTION, _MOST_STEPS = 1e-2, 50  # Of the solve for φ.


def least_conductances(system: FineSystem) -> Array:
    """The least conductance of each face of each cell, (cells, sides)."""
    normals = system.on_faces(system.operator.outflows)
    normals *= normals
    normals /= system.diagonal()
    return system.faces.on_cells(normals.sum(axis=1))


def cell_groups(system: FineSystem, least: Array) -> Array:
    """Sets of 2ᵈ consecutive cells, as the children of one parent are, cut at shut faces."""
    others = system.neighbours.local
    size = 2**system.mesh.dim
    cells = np.arange(system.cells, dtype=np.int32)
    is_sibling = (others // size == cells[:, None] // size) & (others < system.cells)
    first, sides = np.nonzero(is_sibling & (others > cells[:, None]))
    second = others[first, sides]
    best = least.max(axis=1)
    is_open = least[first, sides] > _OPEN * np.maximum(best[first], best[second])
    return connected(first[is_open], second[is_open], system.cells)


def conductances(system: FineSystem, least: Array, groups: Array) -> Array:
    """The conductance of each face of each cell, with all other faces free, (cells, sides).

    They are φ·area²/w, where w is the face's share of the volume. But fluid that a stiff inclusion
    shuts in can only leave by pushing the nearest faces. So a face's gain over its least
    conductance is capped by the gain of φ in its tighter cell.
    """
    sides = system.mesh.sides
    shares = system.faces.summed(np.repeat(system.volumes / sides, sides))
    squared_areas = np.square(system.operator.outflows).sum(axis=2).ravel()[system.face_kinds]
    shapes = system.faces.on_cells(squared_areas / shares[:, 0])
    conductivity, gain = _conductivity(system, shapes / system.mesh.dim, groups)
    free = shapes * _on_faces(system, conductivity)
    own = gain[:, None]
    gain = np.where(
        system.neighbours.local < 0, own, np.minimum(own, system.neighbours.across(gain))
    )
    tuning = tuning_for(system)
    cap = tuning.cap * gain**tuning.power
    if system.element.higher_moments:
        # On a stretched cell the higher moments, while they are held still, lock a face.
        stretch = system.mesh.tessellation.stretch[system.mesh.cells]
        own = np.maximum(stretch, 1).repeat(system.mesh.fine_per_cell)
        cap *= np.maximum(own[:, None], system.neighbours.across(own)) ** 2
    return np.clip(free, least, cap * least)


def _on_faces(system: FineSystem, values: Array) -> Array:
    """The harmonic mean of the values in the cells at each face."""
    own = 1 / values[:, None]
    across = system.neighbours.across(1 / values)
    return 2 / (own + np.where(system.neighbours.local < 0, own, across))


def _conductivity(system: FineSystem, shapes: Array, groups: Array) -> tuple[Array, Array]:
    """φ on the cells, and its *gain* over the value that it would have with the neighbours at rest.

    ``shapes`` has each face's area over the distance of its cells' centres.
    """
    problem = system.problem
    tessellation = system.mesh.tessellation
    viscosity = problem.viscosity.ravel()
    size = (tessellation.upper - tessellation.lower).max()
    is_wall = ~system.is_free.any(axis=1)[system.operator.faces]
    weights = shapes * _on_faces(system, viscosity) * (is_wall | (system.neighbours.local >= 0))
    drags = system.volumes * (problem.mean_drag.ravel() + viscosity / size**2)
    diffusion = Diffusion(system.neighbours, weights, drags, groups, "pressure")
    found = diffusion.solve(system.volumes, _REDUCTION, _MOST_STEPS)
    diffusion.destroy()
    # Fast fluid drags its neighbours along, but does not let a pressure move them any faster.
    found = np.minimum(found, system.volumes / drags)
    least = system.volumes / (weights.sum(axis=1) + drags)
    gain = np.maximum(found / least, 1)
    return gain * least, gain
