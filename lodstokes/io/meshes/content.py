"""What every reader of meshes returns."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ...mesh.facets import SAME_PLACE
from ...mesh.source import Name
from ...mesh.splitting import SHAPES
from ...support.arrays import Array, match_rows
from ...support.exceptions import InputError


@dataclass(eq=False)
class Content:
    """The elements of a mesh file by their corners, in its numbering of the nodes.

    As in Gmsh, an element is a cell, a facet or a part of still lower dimension.

    Attributes:
        points: The nodes; none in a file of tags that refers to those of its mesh.
        groups: Blocks of elements, (n, corners), by their shape and their tag or name. The name
            ``None`` holds all elements of a shape.
        node_sets: Named nodes. They stand for the boundary facets between them.
        copies: For each pair of periodic entities, its nodes and their originals, (n, 2).
        caveats: What may have been misunderstood. Each becomes a warning.
    """

    path: Path
    points: Array
    groups: dict[tuple[str, Name | None], list[Array]] = field(default_factory=dict)
    node_sets: dict[Name, Array] = field(default_factory=dict)
    copies: list[Array] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    @property
    def dim(self) -> int:
        """The highest dimension of any element."""
        return max((SHAPES[shape].dim for shape, _ in self.groups), default=0)

    def names(self, dim: int) -> list[Name]:
        """The tags and names of the elements of one dimension."""
        found = (name for shape, name in self.groups if SHAPES[shape].dim == dim)
        return [name for name in dict.fromkeys(found) if name is not None]

    def add(self, cell_type: str, elements: Array, name: Name | None = None) -> None:
        """Add elements (n, nodes) of one of meshio's cell types, whose corners come first."""
        shape = re.sub(r"^VTK_LAGRANGE_|\d+$", "", cell_type).lower()
        shape = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(shape, shape)
        if shape not in SHAPES:
            raise InputError(
                f"{self.path} has cells of the type {cell_type}. Mesh with triangles, "
                "quadrilaterals, tetrahedra, hexahedra, prisms or pyramids."
            )
        if elements.shape[1] > SHAPES[shape].corners:
            self.caveats.append(
                "Its cells are of higher order. Only their corners are used, so curved sides "
                "become straight. Where that matters, mesh them more finely."
            )
        if len(elements):
            corners = elements[:, : SHAPES[shape].corners].astype(np.int64)
            self.groups.setdefault((shape, name), []).append(corners)

    def add_tagged(self, cell_type: str, elements: Array, tags: Array) -> None:
        """Add each element under its tag."""
        for tag in np.unique(tags):
            self.add(cell_type, elements[tags == tag], int(tag))

    def name(self, dim: int | None, tag: int, name: str) -> None:
        """Give a tag a name, in one dimension or in all."""
        for shape, known in list(self.groups):
            if known == tag and dim in (None, SHAPES[shape].dim):
                self.groups.setdefault((shape, name), []).extend(self.groups[shape, tag])

    def join(self, other: "Content") -> None:
        """Add another part of the domain, which numbers its nodes for itself."""
        first = len(self.points)
        self.points = np.concatenate([_in_space(self.points), _in_space(other.points)])
        for key, parts in other.groups.items():
            self.groups.setdefault(key, []).extend(part + first for part in parts)
        for name, nodes in other.node_sets.items():
            self.node_sets[name] = np.append(self.node_sets.get(name, nodes[:0]), nodes + first)
        self.caveats += other.caveats

    def adopt(self, other: "Content") -> bool:
        """Take those tags and names of another file that are new here.

        Returns ``False``, and takes none, if any of them lies on a node that this file lacks, or if
        the other file has cells that this one lacks.
        """
        node_of = self._matching_nodes(other.points)
        taken = {(dim, name) for dim in range(4) for name in self.names(dim)}
        new = {
            (shape, name): np.concatenate(parts)
            for (shape, name), parts in other.groups.items()
            if name is not None and (SHAPES[shape].dim, name) not in taken
        }
        for elements in new.values():
            if elements.max() >= len(node_of) or node_of[elements].min() < 0:
                return False
        if other.dim == self.dim and not self._has_cells_of(other, node_of):
            return False
        self.groups |= {key: [node_of[elements]] for key, elements in new.items()}
        return True

    def _has_cells_of(self, other: "Content", node_of: Array) -> bool:
        for (shape, name), parts in other.groups.items():
            if name is None and SHAPES[shape].dim == self.dim:
                theirs = np.concatenate(parts)
                if (shape, None) not in self.groups or theirs.max() >= len(node_of):
                    return False
                ours = np.sort(np.concatenate(self.groups[shape, None]), axis=1)
                if (
                    node_of[theirs].min() < 0
                    or match_rows(ours, np.sort(node_of[theirs])).min() < 0
                ):
                    return False
        return True

    def _matching_nodes(self, points: Array) -> Array:
        """This file's node at each of another's points, or -1. One without points numbers alike."""
        if len(points) == 0 or np.array_equal(points, self.points):
            return np.arange(len(self.points))
        ours = _in_space(self.points)
        distances, node_of = KDTree(ours).query(_in_space(points))
        node_of[distances > SAME_PLACE * np.ptp(ours, axis=0).max()] = -1
        return node_of


def _in_space(points: Array) -> Array:
    """Points with three coordinates, (n, 3)."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
