"""Warnings of boundary conditions that hardly mean what they say. Nothing here communicates."""

import numpy as np

from ..mesh.coarse import Tessellation
from ..mesh.source import Name
from ..support.arrays import Array, connected, distinct
from ..support.exceptions import InputWarning, warn

_SHARPEST_KINK = np.radians(46)  # Between the facets of a curve; an octagon still counts.
_FLAT = 1e-5  # Unit normals that differ by less are the same.
_LEAST_DIRECTIONS = 4  # A ramp or a roof on a flat side has fewer.


def warn_if_apart(tessellation: Tessellation, inner: Array, openings: list[Array]) -> None:
    """Warn if the ``inner`` faces join no two of the openings, given by their half-faces."""
    part_of_half_face = np.repeat(tessellation.parts(inner), tessellation.cell_type.sides)
    touched = np.concatenate([np.unique(part_of_half_face[opening]) for opening in openings])
    if len(np.unique(touched)) == len(touched):
        warn(
            "The openings are not connected: each lies on another part of the mesh, so nothing "
            "flows between them. If the parts touch, make them share their nodes: in Gmsh, with "
            "BooleanFragments or Coherence.",
            InputWarning,
        )


def _ridges(tessellation: Tessellation, faces: Array) -> Array:
    """Numbers for the ends of some faces in 2D, or for their edges in 3D, (faces, d)."""
    dim = tessellation.dim
    vertices = tessellation.vertex_class[tessellation.face_vertices[faces]]
    ridges = np.sort(vertices[:, tessellation.cell_type.face_type.face_vertices], axis=2)
    return distinct(ridges.reshape(-1, dim - 1).T)[1].reshape(-1, dim)


def warn_of_ignored_walls(tessellation: Tessellation) -> None:
    """Warn of named inner facets that look like a thin wall, but have no condition.

    Interfaces and measuring sections are named too. But those lie wholly inside, and they end on
    the boundary or on each other.
    """
    face_of = tessellation.cell_faces.ravel()
    is_outer = tessellation.is_outer
    inside = {
        name: face_of[halves[~is_outer[halves]]]
        for name, halves in tessellation.sides.items()
        if not is_outer[halves].all()
    }
    if not inside:
        return
    marked = np.unique(np.concatenate([face_of[is_outer], *inside.values()]))
    ridges = _ridges(tessellation, marked)
    ends_freely = marked[(np.bincount(ridges.ravel())[ridges] == 1).any(axis=1)]

    def is_suspect(name: Name) -> bool:
        is_partly_outer = len(inside[name]) < len(tessellation.sides[name])
        is_called_so = "wall" in str(name).lower()
        return is_partly_outer or is_called_so or bool(np.isin(inside[name], ends_freely).any())

    suspects = sorted(filter(is_suspect, inside), key=lambda name: not isinstance(name, str))
    if suspects:
        name = suspects[0]
        zero = (0,) * tessellation.dim
        warn(
            f"The side {name!r} has {len(inside[name])} facets inside the domain and no condition, "
            f"so the fluid passes through them. For a thin wall, give {{{name!r}: "
            f'Velocity({zero})}}, or in a case file {name} = "wall".',
            InputWarning,
        )


def warn_of_curved_slip(tessellation: Tessellation, is_slip: Array) -> None:
    """Warn if some of the faces with slip form a polygon that stands for a curve.

    The flow along a polygon does not tend to that along the curve: this is Babuška's paradox.
    """
    slipping = np.flatnonzero(is_slip)
    normals = tessellation.frames[slipping, 0]
    directions = distinct(np.rint(normals / _FLAT + 0.37).astype(np.int64).T)[1]
    if directions.max(initial=0) + 1 < _LEAST_DIRECTIONS:
        return
    ridges = _ridges(tessellation, slipping).ravel()
    order = np.argsort(ridges, kind="stable")
    meet = np.flatnonzero(np.diff(ridges[order]) == 0)
    first = order[meet] // tessellation.dim
    second = order[meet + 1] // tessellation.dim
    is_gentle = np.vecdot(normals[first], normals[second]) > np.cos(_SHARPEST_KINK)
    sheet = connected(first[is_gentle], second[is_gentle], len(slipping))
    counts = np.bincount(sheet[distinct([sheet, directions])[0]])
    if counts.max() >= _LEAST_DIRECTIONS:
        corners = tessellation.face_vertices[slipping[np.argmax(sheet == counts.argmax())]]
        warn(
            f"The slip side at {tessellation.points[corners].mean(axis=0)} is a polygon that "
            "seems to stand for a curve. Slip holds on each flat facet, so the corners brake the "
            "flow, and refining does not lead to free slip along the curve. Give the velocity "
            "there, or mesh a thin layer of low viscosity between the side and a wall.",
            InputWarning,
        )
