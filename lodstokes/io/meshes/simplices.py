"""From the content of a file to a conforming mesh of triangles or tetrahedra."""

import numpy as np

from ...mesh import seams
from ...mesh.facets import all_facets, boundary_facets
from ...mesh.ordering import coordinate_lattice
from ...mesh.source import MeshData, Name
from ...mesh.splitting import SHAPES, split
from ...support.arrays import Array, distinct, match_rows
from ...support.exceptions import InputError
from .content import Content


def mesh_data(content: Content) -> MeshData:
    """Split the cells, find the sides and regions, and join what belongs together.

    Whatever the user should know of that is added to the content's caveats.
    """
    points = _points(content)
    cells, regions, sides = _simplices_by_name(content, points)
    outer = boundary_facets(cells)[0]
    for name, nodes in content.node_sets.items():
        # Exporters give each group of cells a set of all its nodes too.
        if name not in regions or not np.isin(cells[regions[name]], nodes).all():
            sides.setdefault(name, outer[np.isin(outer, nodes).all(axis=1)])
    sides = {name: part for name, part in sides.items() if len(part)}

    points, links, turned = seams.periodic_links(points, outer, content.copies)
    if turned:
        content.caveats.append(
            "It has periodic sides that are turned against each other, and lodstokes joins only "
            "shifted ones. They are walls, unless they get a condition."
        )
    data = MeshData(points, cells, sides, regions, links=links)
    node_of, fused = seams.fused_nodes(data)
    if fused:
        content.caveats.append(
            f"Its parts touch along {fused} facets without sharing their nodes, and were fused "
            "there. To keep a wall between them, put it into a physical group."
        )
    return _renumbered(data, node_of)


def _simplices_by_name(
    content: Content, points: Array
) -> tuple[Array, dict[Name, Array], dict[Name, Array]]:
    """Split all elements into simplices.

    Returns the cells (n, d + 1), the indices of the cells in each region, and the facets (m, d) of
    each side. Tagged elements that are no part of the cells are left out.
    """
    dim = content.dim
    # Elements are split by the order of their nodes in space, so neighbours split a face alike.
    node_ranks = np.argsort(np.lexsort(coordinate_lattice(points).T))

    def simplices(dimension: int, name: Name | None) -> Array:
        parts = [
            split(shape, np.concatenate(elements), node_ranks, points)
            for (shape, known), elements in content.groups.items()
            if known == name and SHAPES[shape].dim == dimension
        ]
        return np.sort(np.concatenate(parts), axis=1)

    # In Gmsh 2.2 a repeated cell stands for a second tag.
    cells = simplices(dim, None)
    cells = cells[np.sort(distinct(cells.T)[0])]
    regions = {}
    for name in content.names(dim):
        found = match_rows(cells, simplices(dim, name))
        regions[name] = np.unique(found[found >= 0])
    facets = all_facets(cells)
    sides = {}
    for name in content.names(dim - 1):
        tagged = simplices(dim - 1, name)
        sides[name] = tagged[match_rows(facets, tagged) >= 0]
    return cells, regions, sides


def _points(content: Content) -> Array:
    """The nodes with as many coordinates as the cells have dimensions."""
    path = content.path
    dim = content.dim
    points = np.array(content.points, dtype=np.float64)
    if dim < 2:
        raise InputError(
            f"{path} has no triangles or tetrahedra. Gmsh saves only the elements of physical "
            "groups, so put the surface or volume into one. If this file holds the tags of "
            "another, give it as tags."
        )
    nodes = [part.ravel() for parts in content.groups.values() for part in parts]
    used = np.unique(np.concatenate(nodes))
    if used[0] < 0 or used[-1] >= len(points) or points.shape[1] < dim:
        raise InputError(f"{path} has cells with nodes that it does not list.")
    if not np.isfinite(points).all():
        raise InputError(f"{path} has coordinates that are NaN or infinite.")
    extents = np.ptp(points[used], axis=0)
    if (extents[dim:] > 1e-10 * extents.max()).any():
        raise InputError(
            f"{path} has triangles in space, but no tetrahedra. A 2D mesh must lie in a plane "
            "z = const; for a 3D mesh, put the volume into a physical group."
        )
    return points[:, :dim].copy()


def _renumbered(data: MeshData, node_of: Array) -> MeshData:
    """The mesh with each node replaced as ``node_of`` says, and without unused ones."""
    used = np.unique(node_of[data.cells])
    new = np.searchsorted(used, node_of)
    sides = {name: new[facets] for name, facets in data.sides.items()}
    return MeshData(data.points[used], new[data.cells], sides, data.regions, links=new[data.links])
