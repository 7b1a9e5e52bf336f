"""Where the boundary of a mesh from a file meets itself: periodic sides, and parts that touch."""

import numpy as np
from scipy.spatial import KDTree

from ..support.arrays import Array, components, distinct, match_rows
from .convert import serial_mesh
from .facets import all_facets, boundary_facets, place_tolerance
from .locate import holding_cells
from .source import MeshData

_JUST_OUTSIDE = 1e-5  # How far beyond a facet another cell is sought, as a share of the height.


def periodic_links(points: Array, outer: Array, copies: list[Array]) -> tuple[Array, Array, bool]:
    """Pair the ``outer`` facets whose nodes are shifted copies of each other.

    Each entry of ``copies`` lists the nodes of one entity beside their originals. Returns the
    points with the copies moved exactly into place, the ``links`` of :class:`MeshData`, and whether
    some facets are copies by more than a shift.
    """
    shifts, members, turned = _group_by_shift(points, outer, copies)
    points = points.copy()
    links = [np.zeros((0, 2, points.shape[1]), dtype=np.int64)]
    for shift, parts in zip(shifts, members, strict=True):
        images, originals = np.concatenate(parts).T
        original_of = np.full(len(points), -1)
        original_of[images] = originals
        is_copy = match_rows(outer, np.sort(original_of[outer], axis=1)) >= 0
        if is_copy.any() and shift.any():
            points[images] = points[originals] + shift
            facets = outer[is_copy]
            links.append(np.stack([facets, original_of[facets]], axis=1))
    return points, np.concatenate(links), turned


def _group_by_shift(
    points: Array, outer: Array, copies: list[Array]
) -> tuple[list[Array], list[list[Array]], bool]:
    """Gather the entities of one shift, because a side's corners may be listed apart from it.

    Returns the distinct shifts, the entries of ``copies`` that have each, and whether an entity
    that holds an ``outer`` facet is a copy by more than a shift.
    """
    tolerance = place_tolerance(points, outer)
    shifts: list[Array] = []
    members: list[list[Array]] = []
    turned = False
    for pairs in filter(len, copies):
        moves = points[pairs[:, 0]] - points[pairs[:, 1]]
        if np.ptp(moves, axis=0).max() > tolerance:
            turned |= bool(np.isin(outer, pairs[:, 0]).all(axis=1).any())
            continue
        same = [i for i, shift in enumerate(shifts) if np.abs(shift - moves[0]).max() <= tolerance]
        if same:
            members[same[0]].append(pairs)
        else:
            shifts.append(np.where(np.abs(moves[0]) > tolerance, moves[0], 0.0))
            members.append([pairs])
    return shifts, members, turned


def _unnamed(data: MeshData) -> tuple[Array, Array]:
    """The boundary facets that are neither part of a side nor periodic, and their half-faces."""
    facets, half_faces = boundary_facets(data.cells)
    named = np.concatenate([data.links.reshape(-1, facets.shape[1]), *data.sides.values()])
    is_free = match_rows(np.sort(named, axis=1).astype(np.int64), facets) < 0
    return facets[is_free], half_faces[is_free]


def fused_nodes(data: MeshData) -> tuple[Array, int]:
    """Join separate parts of a mesh where their facets coincide.

    Only unnamed facets are joined. A slit inside one part stays: it is how thin walls are meshed.
    Returns the node that stands for each node afterwards, and the number of facets joined.
    """
    facets, half_faces = _unnamed(data)
    count = len(data.points)
    if not len(facets):
        return np.arange(count), 0

    # Nodes in the same place get one label. Facets with the same labels coincide, and their nodes
    # correspond once they are sorted by label.
    nodes = np.unique(facets)
    tolerance = place_tolerance(data.points, facets)
    near = KDTree(data.points[nodes]).query_pairs(tolerance, output_type="ndarray")
    labels = components(nodes[near], count)[facets]
    facets = np.take_along_axis(facets, np.argsort(labels, axis=1), axis=1)
    member, group = distinct(np.sort(labels, axis=1).T)
    twin = member[group]

    part = _parts(data.cells)[half_faces // data.cells.shape[1]]
    joins = part != part[twin]
    pairs = np.column_stack([facets[joins].ravel(), facets[twin[joins]].ravel()])
    return components(pairs, count), int(joins.sum())


def _parts(cells: Array) -> Array:
    """A label for each cell, the same for all cells that are connected through facets."""
    first_half_face, face = distinct(all_facets(cells).T)
    neighbours = np.column_stack([np.arange(len(face)), first_half_face[face]]) // cells.shape[1]
    return components(neighbours, len(cells))


def unjoined_contact(data: MeshData) -> Array | None:
    """A point of an unnamed boundary facet that has another cell just beyond it, if any."""
    facets, half_faces = _unnamed(data)
    middles = data.points[facets].mean(axis=1)
    outward = middles - data.points[data.cells.ravel()[half_faces]]
    serial = serial_mesh(data.points, data.cells)
    beyond, _ = holding_cells(serial, middles + _JUST_OUTSIDE * outward)
    return middles[beyond[0]] if len(beyond) else None
