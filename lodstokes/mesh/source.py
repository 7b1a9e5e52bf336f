"""A simplex mesh as it comes from a box, a file or DOLFINx."""

from dataclasses import dataclass, field

import numpy as np

from ..support.arrays import Array
from ..support.exceptions import InputError

Name = str | int


@dataclass(frozen=True, eq=False)
class MeshData:
    """A simplex mesh in the numbering of its source.

    Attributes:
        points: Coordinates, (vertices, d).
        cells: Vertices, (cells, d + 1).
        sides: For a name or tag, its facets, each given by its d vertices. Sides may overlap.
        regions: For a name or tag, its cells. Regions may overlap.
        periodic: The axes along which a box wraps around.
        links: How any other mesh wraps around, (n, 2, d): the vertices of a boundary facet, and
            those of the facet of which it is a shifted copy.
        cuts: The inner facets along which the mesh is cut open, as for ``sides``.
    """

    points: Array
    cells: Array
    sides: dict[Name, Array] = field(default_factory=dict)
    regions: dict[Name, Array] = field(default_factory=dict)
    periodic: tuple[int, ...] = ()
    links: Array = field(default_factory=lambda: np.zeros((0, 2, 0), dtype=np.int64))
    cuts: Array = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))

    def check(self) -> None:
        """Refuse other cells than simplices, and coordinates that are no numbers."""
        dim = self.points.shape[1]
        if dim not in (2, 3) or self.cells.shape[1:] != (dim + 1,) or len(self.cells) == 0:
            raise InputError("The mesh must consist of triangles in the plane or of tetrahedra.")
        if not np.isfinite(self.points).all():
            raise InputError("The mesh has coordinates that are NaN or infinite.")
