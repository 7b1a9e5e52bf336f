"""The fine problem, reduced to the traces on the coarse faces.

A *trace* is the velocity's unknowns on one coarse face, and a *trace vector* lists those of this
rank's faces, (owned faces, width). A *cell trace* joins those of a cell's d + 1 faces.

Static condensation removes all unknowns inside the coarse cells but one mean pressure each.
What is left is

    S u - Dᵀp = g,    D u = 0,    with S = Σ S_K,

where S_K is the dense matrix of the coarse cell K on the traces of its faces, and D gives the net
flux out of each coarse cell. ``condensation.py`` computes S_K. The direct solver factorizes this
system, and the multiscale method solves it in a small subspace.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...discrete.loads import Loads, force_loads
from ...discrete.stokes import StokesProblem
from ...elements.forms import in_turn
from ...flow.fields import Fields
from ...flow.linear_pressure import tilts_of_force, tilts_of_velocity, zero_tilts
from ...flow.sides import side_sums
from ...linalg import kernels
from ...problem.forces import CoarseForce, combined_force
from ...support.arrays import Array, incidence, weighted_sum
from ...support.memory import zeros
from ...support.parallel import together, total
from ...support.progress import one_thread
from .condensation import eliminate_interiors
from .polynomial_loads import PolynomialLoads, polynomial_loads
from .tree import Tree, spliced


@dataclass(frozen=True, eq=False)
class Load:
    """A condensed force.

    Attributes:
        trace: The trace vector g.
        inner: The loads on the unknowns inside the cells, for each chunk of cells and each level
            of the tree. They determine the *bubble*: the flow with zero trace that the force
            drives.
        bubble_energy: The squared energy norm of the bubble.
        on_sides: The ``sides.side_sums`` of the force's load, which the forces on sides need.
        tilts: What the force adds to the linear part of the pressure.
    """

    trace: Array
    inner: list[list[Array]]
    bubble_energy: float
    on_sides: Array
    tilts: Array


class TraceSystem:
    """The operators of the trace system. All methods are collective.

    The cells' interiors are *eliminated* on first need. With the factors that this leaves, each
    force is then *condensed* to a load on the traces, and a trace is *extended* to fine fields.
    Pass ``tree`` and ``stiffness`` to reuse an earlier elimination.

    Attributes:
        width: The length of a trace.
        local_faces: The faces of the owned cells, numbered among themselves, (cells, sides).
        halo: Access to the traces on these faces, of which other ranks own a few.
    """

    def __init__(
        self, problem: StokesProblem, tree: Tree | None = None, stiffness: Array | None = None
    ) -> None:
        in_turn(problem.mesh.comm, kernels.module)
        self.problem = problem
        self.mesh = mesh = problem.mesh
        self.layout = problem.layout
        self.width = problem.layout.width
        faces, local = np.unique(mesh.tessellation.cell_faces[mesh.cells], return_inverse=True)
        self.halo = mesh.face_halo(faces)
        self.local_faces = local.reshape(-1, mesh.sides)
        self._sum_half_faces = (
            incidence(local.reshape(-1, 1), len(faces)).T.tocsr().astype(np.float64)
        )
        self._tree = tree
        self._stiffness = stiffness
        self._polynomial_loads: dict[int, PolynomialLoads] = {}

    def eliminate(self) -> tuple[Tree, Array]:
        """The tree and the matrices S_K of the owned cells."""
        if self._tree is None or self._stiffness is None:
            size = self.mesh.sides * self.width
            with together(self.mesh.comm):
                stiffness = zeros(self.mesh.owned_cells, size, size)
                self._tree = eliminate_interiors(self.problem, slice(None), stiffness.__setitem__)
            self._stiffness = stiffness
        return self._tree, self._stiffness

    @property
    def tree(self) -> Tree:
        """The eliminated interiors."""
        return self._tree or self.eliminate()[0]

    @property
    def stiffness(self) -> Array:
        """S_K, (owned cells, cell trace, cell trace)."""
        return self.eliminate()[1]

    def hand_over(self, take: Callable[[slice, Array], None]) -> None:
        """Give S_K to ``take`` in chunks of cells, without keeping what is not kept already."""
        with together(self.mesh.comm):
            if self._stiffness is None:
                self._tree = eliminate_interiors(self.problem, slice(None), take)
            else:
                take(slice(None), self._stiffness)

    def changed(self, problem: StokesProblem, cells: Array) -> "TraceSystem":
        """The system of a problem that differs in some owned cells; only those are redone."""
        tree, stiffness = self.eliminate()
        with together(self.mesh.comm):
            new_stiffness = zeros(*stiffness.shape)
            new_stiffness[:] = stiffness

            def overwrite(part: slice, matrices: Array) -> None:
                new_stiffness[cells[part]] = matrices

            redone = eliminate_interiors(problem, cells, overwrite)
            new_tree = spliced(tree, cells, redone, problem.viscosity)
        return TraceSystem(problem, new_tree, new_stiffness)

    @cached_property
    def free(self) -> Array:
        """Which entries of a trace vector are unknown."""
        return self.problem.boundary.free[self.mesh.faces][:, self.layout.components]

    def on_cells(self, trace: Array) -> Array:
        """A trace vector as seen from the owned cells, (cells, cell trace)."""
        size = self.mesh.sides * self.width
        return self.halo.read(trace)[self.local_faces].reshape(self.mesh.owned_cells, size)

    def assemble(self, values: Array) -> Array:
        """Sum what the two cells of each face give it, from (cells, cell trace, ...)."""
        shape = (self.width, *values.shape[2:])
        half_faces = values.reshape(self.local_faces.size, int(np.prod(shape)))
        return self.halo.add(self._sum_half_faces @ half_faces).reshape(
            self.mesh.owned_faces, *shape
        )

    def apply(self, trace: Array) -> Array:
        """S u."""
        return self.assemble(np.matmul(self.stiffness, self.on_cells(trace)[:, :, None])[:, :, 0])

    def pressure_load(self, pressure: Array) -> Array:
        """Dᵀp, for a coarse pressure that every rank holds."""
        mesh = self.mesh
        result = np.zeros((mesh.owned_faces, self.width))
        jumps = (mesh.tessellation.outflow.T @ pressure)[mesh.faces]
        result[:, self.layout.fluxes] = jumps[:, None] / mesh.fine_per_face
        return result

    def dot(self, first: Array, second: Array) -> float:
        """The product of two trace vectors."""
        return float(total(self.mesh.comm, float(np.vdot(first, second))))

    def condensed(self, loads_on: Loads) -> Load:
        """Condense loads on the fine cells."""
        mesh = self.mesh
        tree = self.tree
        traces = np.empty((mesh.owned_cells, mesh.sides * self.width))
        inner = []
        on_sides = np.empty((mesh.owned_cells, mesh.sides, mesh.dim))
        tilts = zero_tilts(self.problem)
        with together(mesh.comm):
            for cells in self.problem.chunks:
                loads = loads_on(cells)
                tilts[cells] = tilts_of_force(self.problem, cells, loads)
                on_sides[cells] = side_sums(self.layout, loads)
                traces[cells], parts = tree.condense(cells, loads)
                inner.append(parts)
        return Load(self.assemble(traces), inner, self._bubble_energy(inner), on_sides, tilts)

    def combined_force(
        self, weights: Sequence[float], forces: Sequence[CoarseForce | Load]
    ) -> CoarseForce | Load:
        """A linear combination of forces. It is condensed, unless they are all polynomials."""
        polynomials = [force for force in forces if isinstance(force, CoarseForce)]
        if len(polynomials) == len(forces):
            return combined_force(self.mesh, weights, polynomials)
        loads = [force if isinstance(force, Load) else self.load(force) for force in forces]
        inner = [
            [weighted_sum(weights, of_level) for of_level in zip(*of_chunk, strict=True)]
            for of_chunk in zip(*(load.inner for load in loads), strict=True)
        ]
        return Load(
            weighted_sum(weights, (load.trace for load in loads)),
            inner,
            self._bubble_energy(inner),
            weighted_sum(weights, (load.on_sides for load in loads)),
            weighted_sum(weights, (load.tilts for load in loads)),
        )

    def _bubble_energy(self, inner: list[list[Array]]) -> float:
        return float(total(self.mesh.comm, sum(map(self.tree.bubble_energy, inner))))

    @one_thread()
    def fields(self, trace: Array, coarse_pressure: Array, bubbles: Load | None) -> Fields:
        """Extend a trace vector to the fine cells, and add the bubbles of a load, if given.

        The pressure is that of the coarse cell plus that of the extension, as in (5.3).
        """
        mesh = self.mesh
        matrices = self.problem.matrices
        tree = self.tree
        traces = self.on_cells(trace)
        pressure = np.empty((mesh.owned_cells, mesh.fine_per_cell))
        velocity = np.empty((*pressure.shape, self.layout.element.per_cell))
        tilts = zero_tilts(self.problem) if bubbles is None else bubbles.tilts.copy()
        for index, cells in enumerate(self.problem.chunks):
            inner = None if bubbles is None else bubbles.inner[index]
            fluxes, pressure[cells] = tree.extend(cells, traces[cells], inner)
            velocity[cells] = matrices.apply(matrices.from_fluxes, cells, fluxes)
            tilts[cells] += tilts_of_velocity(self.problem, cells, velocity[cells])
        pressure += coarse_pressure[mesh.cells, None]
        return Fields(self.problem, velocity, pressure, tilts)

    def polynomial_loads(self, degree: int) -> PolynomialLoads:
        """The loads of the polynomial forces up to a degree, on the owned cells."""
        if degree not in self._polynomial_loads:
            tree = self.tree
            with together(self.mesh.comm):
                self._polynomial_loads[degree] = polynomial_loads(self.problem, tree, degree)
        return self._polynomial_loads[degree]

    def coarse_load(self, force: CoarseForce) -> Array:
        """The trace vector of :meth:`load`, without fine work after the first force of a degree."""
        traces = self.polynomial_loads(force.degree).traces
        return self.assemble((traces @ force.columns(self.mesh, force.degree)[:, :, None])[:, :, 0])

    @one_thread()
    def load(self, force: Any) -> Load:
        """Condense a force."""
        return self.condensed(force_loads(self.problem, force))
