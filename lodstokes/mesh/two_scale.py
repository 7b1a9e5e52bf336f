"""The two-scale mesh: a partitioned coarse mesh and its uniform refinement."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from mpi4py import MPI

import dolfinx

from ..support.arrays import Array, match_rows
from ..support.communicators import private, require_communicators
from ..support.exceptions import InputError, whole_number
from ..support.memory import require_fine_cells
from ..support.parallel import Comm
from ..support.transport import require_transport
from .cell_mesh import CellMesh
from .coarse import Tessellation
from .convert import is_same_mesh, placed_mesh, read_dolfinx, serial_mesh
from .facets import box_sides
from .lattice import Lattice
from .source import MeshData

_POINTS_AT_A_GLANCE = 2**12


@dataclass
class _Built:
    """The DOLFINx objects that a grid has made so far, each on first use.

    ``node_numbers`` are the input numbers of the coarse nodes, if the user brought that mesh.
    ``points`` are the coordinates that the meshes ``"coarse"`` and ``"fine"`` had at first.
    """

    coarse: dolfinx.mesh.Mesh | None = None
    node_numbers: Array | None = None
    fine: dolfinx.mesh.Mesh | None = None
    points: dict[str, Array] = field(default_factory=dict)
    spaces: dict[tuple[str, tuple[Any, ...]], dolfinx.fem.FunctionSpace] = field(
        default_factory=dict
    )


def _partition_cells(tessellation: Tessellation, ranks: int) -> Array:
    """Each rank's first cell, and the total: equal shares, as nearly as whole clusters allow."""
    starts = tessellation.clusters
    even = np.arange(ranks + 1) * len(tessellation.cells) / ranks
    return starts[np.abs(starts - even[:, None]).argmin(axis=1)]


class TwoScaleMesh(CellMesh):
    """A grid: a coarse mesh of triangles or tetrahedra, and a fine mesh that refines it uniformly.

    Use it to start from a DOLFINx mesh of your own. It is collective over that mesh's communicator.
    Each rank owns some coarse cells, with all their fine cells. The grid has the attributes
    ``comm``, ``dim`` and ``refinements``. To change its shape, build a new grid: the solvers refuse
    one whose points were moved.

    >>> mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2)
    >>> ls.TwoScaleMesh(mesh, refinements=1)
    TwoScaleMesh(3D, 48 coarse cells, 384 fine cells)

    Args:
        mesh: The coarse DOLFINx mesh.
        refinements: How often the cells' edges are halved, so that H/h = 2^refinements.
        facet_tags: DOLFINx mesh tags that name sides, for boundary conditions and fluxes. Without
            them, the flat sides of the bounding box are called ``"xmin"``, ``"xmax"`` and so on.
        cell_tags: DOLFINx mesh tags that name regions, for coefficients.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        refinements: int,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
    ) -> None:
        data, numbers = read_dolfinx(mesh, facet_tags, cell_tags)
        self._set_up(replace(data, sides=data.sides or box_sides(data)), refinements, mesh.comm)
        self.tessellation.require_unfolded()
        self._built.coarse = mesh
        self._built.node_numbers = numbers
        self._built.points["coarse"] = mesh.geometry.x.copy()

    @classmethod
    def from_data(cls, data: MeshData, refinements: int, comm: Comm) -> Self:
        """The grid for arrays that all ranks pass alike."""
        grid = cls.__new__(cls)
        cls._set_up(grid, data, refinements, comm)
        return grid

    def _set_up(self, data: MeshData, refinements: int, comm: Comm) -> None:
        refinements = whole_number("refinements", refinements, 0)
        require_transport(comm)
        require_fine_cells(comm, data.points.shape[1], len(data.cells), refinements)
        require_communicators(comm)
        tessellation = Tessellation(data)
        super().__init__(comm, tessellation, refinements, _partition_cells(tessellation, comm.size))
        self._built = _Built()
        self.expressions: dict[Any, Any] = {}  # Those of users, as they have been compiled.

    def cut_at(self, half_faces: Array) -> Self:
        """This grid, cut open at some half-faces: inner ones, and a mesh file's periodic ones.

        If there are none, the result is this grid itself. Otherwise the two have the same cells
        and share their DOLFINx meshes, so that functions on one are functions on the other.
        """
        tessellation = self.tessellation
        source = self.tessellation.source
        is_unlinked = np.zeros(len(source.links), dtype=bool)
        if len(source.links):
            facets = np.sort(tessellation.vertex_of_source[source.links], axis=2)
            named = tessellation.half_face_vertices[half_faces]
            is_named = match_rows(named, facets.reshape(-1, self.dim)) >= 0
            is_unlinked = is_named.reshape(-1, 2).any(axis=1)
        inner = tessellation.source_facets(half_faces[~tessellation.is_outer[half_faces]])
        if not (is_unlinked.any() or len(inner)):
            return self
        cuts = np.concatenate([source.cuts.reshape(-1, self.dim), inner])
        opened = Tessellation(replace(source, links=source.links[~is_unlinked], cuts=cuts))
        cut = copy.copy(self)
        CellMesh.__init__(cut, self.comm, opened, self.refinements, self.cell_offsets)
        return cut

    def __repr__(self) -> str:
        return (
            f"TwoScaleMesh({self.dim}D, {self.num_coarse_cells} coarse cells, "
            f"{self.num_fine_cells} fine cells)"
        )

    def is_coarse(self, mesh: dolfinx.mesh.Mesh) -> bool:
        """Whether a mesh is :attr:`coarse`. Asking does not build that mesh."""
        return self._built.coarse is not None and is_same_mesh(mesh, self._built.coarse)

    def is_fine(self, mesh: dolfinx.mesh.Mesh) -> bool:
        """Whether a mesh is :attr:`fine`. Asking does not build that mesh."""
        return self._built.fine is not None and is_same_mesh(mesh, self._built.fine)

    def require_unmoved(self, *levels: str, quickly: bool = False) -> None:
        """Refuse to go on if the user has moved the points of :attr:`coarse` or :attr:`fine`.

        The solvers would not follow them. ``levels`` may name one of the two, and ``quickly`` looks
        at a few thousand points only. Collective.
        """
        tessellation = self.tessellation
        rounding = 1e-12 * np.abs([tessellation.lower, tessellation.upper]).max()
        for level, before in self._built.points.items():
            if levels and level not in levels:
                continue
            stride = 1 + len(before) // _POINTS_AT_A_GLANCE if quickly else 1
            now = getattr(self._built, level).geometry.x[::stride]
            before = before[::stride]
            is_moved = np.abs(now - before).max(initial=0) > rounding
            if any(self.comm.allgather(is_moved)):
                raise InputError(
                    f"The points of grid.{level} have been moved, which the solvers cannot follow. "
                    f"Build a new grid from the moved mesh, TwoScaleMesh(grid.{level}, "
                    f"{0 if level == 'fine' else self.refinements}), and a new problem on that; it "
                    "has no periodic sides. To go on with the old shape, move the points back."
                )

    @cached_property
    def lattice(self) -> Lattice:
        """The numbering of the fine vertices."""
        return Lattice(self.tessellation, self.refinements)

    @cached_property
    def serial_coarse(self) -> dolfinx.mesh.Mesh:
        """A copy of the coarse mesh on this rank alone."""
        require_communicators(MPI.COMM_SELF)
        return serial_mesh(self.tessellation.source.points, self.tessellation.source.cells)

    def _build_coarse(self) -> dolfinx.mesh.Mesh:
        source = self.tessellation.source
        comm = self.comm
        given = slice(None) if comm.rank == 0 else slice(0)  # DOLFINx distributes rank 0's arrays.
        domain = self.serial_coarse.ufl_domain().ufl_coordinate_element()
        partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
        return dolfinx.mesh.create_mesh(
            private(comm),
            source.cells[given],
            domain,
            source.points[given],
            partitioner if comm.size > 1 else None,
        )

    @property
    def coarse(self) -> dolfinx.mesh.Mesh:
        """The coarse DOLFINx mesh. Collective on first use."""
        if self._built.coarse is None:
            require_communicators(self.comm)
            self._built.coarse = self._build_coarse()
            self._built.points["coarse"] = self._built.coarse.geometry.x.copy()
        return self._built.coarse

    def vertices_of_nodes(self, nodes: Array) -> Array:
        """Our vertex numbers for input numbers of the nodes of :attr:`coarse`."""
        numbers = self._built.node_numbers
        in_source = nodes if numbers is None else numbers.searchsorted(nodes)
        return self.tessellation.vertex_of_source[in_source]

    @cached_property
    def coarse_cell_map(self) -> tuple[Array, Array]:
        """Our cell and vertex numbers for the local cells of :attr:`coarse`, ghosts included."""
        geometry = self.coarse.geometry
        vertices = self.vertices_of_nodes(geometry.input_global_indices[geometry.dofmaps[0]])
        return match_rows(self.tessellation.cells, np.sort(vertices, axis=1)), vertices

    @property
    def fine(self) -> dolfinx.mesh.Mesh:
        """The fine DOLFINx mesh, with ghost cells across facets. Collective on first use.

        Each rank owns the fine cells of its own coarse cells.
        """
        if self._built.fine is None:
            require_communicators(self.comm)
            self._built.fine = self._build_fine()
            self._built.points["fine"] = self._built.fine.geometry.x.copy()
        return self._built.fine

    def _build_fine(self) -> dolfinx.mesh.Mesh:
        count = self.fine_per_cell
        ghosts = self._fine_ghost_cells()
        beside, place = np.unique(ghosts // count, return_inverse=True)
        ghost_vertices = self.lattice.cells(beside)[count * place + ghosts % count]
        return placed_mesh(
            self.comm,
            np.concatenate([self.lattice.cells(self.cells), ghost_vertices]),
            ghosts,
            cell_offsets=count * self.cell_offsets,
            vertex_offsets=self.lattice.offsets[self.cell_offsets],
            points_of=self.lattice.points,
        )

    def _fine_ghost_cells(self) -> Array:
        """The global numbers of the other ranks' fine cells that share a facet with this rank's.

        The DOLFINx mesh is neither periodic nor cut, so periodic faces do not count and cuts do.
        """
        tessellation = self.tessellation
        dim = self.dim
        is_inner = (tessellation.face_cells[:, 1] >= 0) & ~tessellation.wraps
        pairs = np.concatenate([tessellation.face_halves[is_inner], tessellation.cut_halves])
        ours: Array = self.owner(pairs // (dim + 1)) == self.comm.rank
        between: Array = ours[:, 0] != ours[:, 1]
        their_halves = pairs[between[:, None] & ~ours]
        cell, side = np.divmod(their_halves, dim + 1)
        on_side = self.boundary_faces // (dim + 1)
        fine_cells = self.fine_per_cell * cell[:, None] + on_side[side]
        return np.unique(fine_cells)

    def function_space(self, level: str, element: tuple[Any, ...]) -> dolfinx.fem.FunctionSpace:
        """A space on the ``"coarse"`` or ``"fine"`` mesh. Collective on first use.

        Spaces are kept, because each one takes several of MPI's few thousand communicators.
        """
        self.require_unmoved(level)
        spaces = self._built.spaces
        if (level, element) not in spaces:
            require_communicators(self.comm)
            spaces[level, element] = dolfinx.fem.functionspace(getattr(self, level), element)
        return spaces[level, element]
