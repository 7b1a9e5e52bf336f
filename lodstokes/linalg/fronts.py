"""Nested elimination of a flow problem that is a sum of dense matrices. Nothing here communicates.

The summands are the *leaves* of a tree. A leaf has a symmetric matrix on some of the unknowns, and
one or more *parts*: connected pieces of fluid, each with a volume, a pressure, and a row of the
matrix D that gives its net outflow. The system is A x - Dᵀp = b, with D x = 0.

Each node of the tree sums its children's matrices to one dense matrix, its *front*, and eliminates
the unknowns that only its own leaves have. Parts of the children that an eliminated unknown
connects form a *group*, and the groups are the node's own parts.

A node cannot make the outflow of a group zero, since that depends on the remaining unknowns. But it
can make the divergence constant within the group. With the volumes Vᵢ of its parts and their sum V,

    (D x)ᵢ - Vᵢ/V · Σⱼ (D x)ⱼ = 0   for each part i of the group but one.

These constraints are written C x = W D x = 0. A group that is open to the outside through an
eliminated unknown gets D x = 0 instead, and is no part of the node. For the parts that are left at
the root, the caller must impose ``Plan.outflow`` x = 0, and supply their pressures.

The null space method solves this without any pivoting, and
keeps the divergence exact at any contrast. With x = (e, t) split into eliminated and remaining
unknowns:

1. Each constraint is solved for one eliminated flux. These *dependent* unknowns are x_d = G x.
2. Substituting that leaves Ã and b̃. The dependent unknowns stay as dummies with a unit diagonal.
3. With Ã_ee = L Lᵀ, R = L⁻¹Ã_et and y = L⁻¹b̃_e, the node hands on Ã_tt - RᵀR and b̃_t - Rᵀy.
4. Going back, x_e = L⁻ᵀ(y - R x_t). A child's pressure is its group's plus Wᵀ(A x - b)_d.

The loops are in ``kernels/fronts_plan.c`` and ``kernels/fronts.c``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..support.arrays import NOT_DEFINITE, Array, offsets_of
from ..support.exceptions import SolverError
from . import kernels
from .scratch import address, workspace

# The entries of the kernels' ``sizes``, and the fields of their ``Front`` that are read here.
_INTEGERS, _REALS, _REAL_WORK, _FACTORS, _STACK, _WORK, _WIDEST, _PARTS = range(8)
_FRONT_FIELDS = 16
_FRONT_DEPENDENT = 2
_FRONT_PARTS = 5
_FRONT_UNKNOWNS = 6
_FRONT_PLACES = 8
_FRONT_OUTFLOW = 13
_SINGULAR = 1
_NO_ROOM = 2
_OUT_OF_RANGE = 3


@dataclass(frozen=True, eq=False)
class Matrices:
    """A matrix for each leaf, by its address. It is a weighted sum of one or more terms.

    Attributes:
        addresses, weights: (leaves, terms).
        entries: The number of entries in each leaf's matrix.
        owners: The arrays into which the addresses point.
        are_single: For each leaf, 1 if its matrix is in single precision; ``None`` if none is.
    """

    addresses: Array
    weights: Array
    entries: list[int] | int
    owners: Sequence[Array]
    are_single: Array | None = None

    @classmethod
    def of(cls, matrices: Sequence[Array], weight: float = 1.0) -> Self:
        """One array of either precision for each leaf, all with one weight."""
        owners = [np.ascontiguousarray(matrix) for matrix in matrices]
        addresses = [address(m, np.float32 if m.itemsize == 4 else np.float64) for m in owners]
        return cls.at(addresses, owners, weight)

    @classmethod
    def at(cls, addresses: list[int], owners: Sequence[Array], weight: float = 1.0) -> Self:
        """The matrices in arrays whose :func:`address` is known."""
        weights = np.empty((len(owners), 1))
        weights.fill(weight)
        are_single = [matrix.itemsize == 4 for matrix in owners]
        marks = np.array(are_single, dtype=np.uint8) if any(are_single) else None
        return cls(np.array(addresses)[:, None], weights, [m.size for m in owners], owners, marks)

    @classmethod
    def repeated(cls, matrix: Array, count: int) -> Self:
        """One matrix for all of so many leaves."""
        addresses = np.full((count, 1), address(matrix), dtype=np.int64)
        return cls(addresses, np.ones((count, 1)), matrix.size, [matrix])

    @classmethod
    def from_table(cls, table: Array, rows: Array, weights: Array | None = None) -> Self:
        """The matrices ``table[rows]``, for ``rows`` and ``weights`` (leaves, terms)."""
        assert rows.min() >= 0 and rows.max() < len(table)
        addresses = np.multiply(rows, table.strides[0], dtype=np.int64) + address(table)
        weights = np.ones(rows.shape) if weights is None else np.ascontiguousarray(weights)
        assert weights.shape == rows.shape
        return cls(np.ascontiguousarray(addresses), weights, table[0].size, [table])

    def have(self, entries: Array) -> bool:
        """Whether the matrices have these numbers of entries."""
        own = self.entries
        return entries.tolist() == (own if isinstance(own, list) else [own] * len(self.addresses))


@dataclass(frozen=True, eq=False)
class Leaves:
    """How the leaves hang together.

    Attributes:
        codes: Ascending integers that give the tree. Its leaves are halved where the bits of these
            first differ, and leaves with equal ones are the children of one node.
        sizes: The rows of each leaf's matrix.
        unknowns: The unknown of each of these rows, leaf by leaf, or -1 for one that is held at 0.
        parts: The number of each leaf's parts.
        outflow: Each leaf's rows of D, (parts, size).
        volumes: Those of all parts.
        size: The number of unknowns.
        kept: The first so many unknowns are not eliminated.
        passive: The last so many carry no net flux out of any group, and so join no parts. Any
            other eliminated unknown leaves one part and enters one or none.
    """

    codes: Array
    sizes: Array
    unknowns: Array
    parts: Array
    outflow: Matrices
    volumes: Array
    size: int
    kept: int
    passive: int = 0


class _LeavesForC:
    """The fields of the kernels' structure ``Leaves``, with their sizes checked."""

    def __init__(self, leaves: Leaves) -> None:
        self.count = len(leaves.codes)
        self.size = leaves.size
        self.kept = leaves.kept
        self.active = leaves.size - leaves.passive
        self.codes = leaves.codes
        self.unknowns = leaves.unknowns
        self.volumes = leaves.volumes
        self.starts = offsets_of(leaves.sizes)
        self.part_starts = offsets_of(leaves.parts)
        self.outflows = leaves.outflow.addresses
        assert self.count == len(leaves.sizes) == len(leaves.parts) == self.outflows.size > 0
        assert (len(self.unknowns), len(self.volumes)) == (self.starts[-1], self.part_starts[-1])
        assert leaves.outflow.have(leaves.parts * leaves.sizes)
        assert leaves.outflow.are_single is None


class Plan:
    """The tree of some leaves, with its constraints. It serves any matrices on them.

    Attributes:
        size, kept: As for the leaves.
        outflow, volumes: The root's parts: their rows of D on the kept unknowns, and their volumes.
    """

    integers: Array
    reals: Array

    def __init__(self, leaves: Leaves) -> None:
        given = _LeavesForC(leaves)
        self.size = given.size
        self.kept = given.kept
        self.leaves = given.count
        self.starts = given.starts
        self._entries = leaves.sizes**2
        self._leaf_parts = len(leaves.volumes)
        self.fronts = np.empty((2 * self.leaves, _FRONT_FIELDS), dtype=np.int64)
        self._sizes = self._analyse(given)
        self.fronts = self.fronts[: self.nodes]
        self.integers = self.integers[: self._sizes[_INTEGERS]].copy()
        self.reals = self.reals[: self._sizes[_REALS]].copy()
        kernels.point(self.for_kernels, integers=self.integers, reals=self.reals)

        root = self.fronts[-1].tolist()
        parts = root[_FRONT_PARTS]
        start = root[_FRONT_OUTFLOW]
        stop = start + parts * self.kept
        self.outflow = self.reals[start:stop].reshape(parts, self.kept)
        self.volumes = self.reals[stop : stop + parts]

    def _analyse(self, given: _LeavesForC) -> list[int]:
        """Fill the arrays, in more and more room until that suffices. Returns the ``sizes``."""
        entries = 13 * given.count + 4 * given.size + 3 * len(given.volumes) + 2
        work = workspace("tree", entries, np.int64)
        leaves = kernels.structure("Leaves", given)
        needs = [0, 0, 0]
        while True:
            self.nodes = 0
            self.integers = workspace("integers", needs[_INTEGERS], np.int64)
            self.reals = workspace("reals", needs[_REALS])
            real_work = workspace("work", needs[_REAL_WORK])
            rooms = [len(self.integers), len(self.reals), len(real_work)]
            sizes = np.array(rooms + [0] * (_PARTS - _REAL_WORK), dtype=np.int64)
            self.for_kernels = kernels.structure("Plan", self)
            outcome = kernels.call("plan_fronts", leaves, self.for_kernels, sizes, work, real_work)
            assert outcome != _OUT_OF_RANGE
            if outcome == _SINGULAR:
                raise SolverError("The constraints on the divergence are singular.")
            needs = sizes.tolist()
            if outcome != _NO_ROOM:
                self.nodes = self.for_kernels.nodes
                return needs

    @property
    def factor_entries(self) -> int:
        """The length of one set of factors."""
        return self._sizes[_FACTORS]

    def dependent(self) -> Array:
        """The dependent unknowns of all nodes."""
        fields = self.fronts[:, [_FRONT_DEPENDENT, _FRONT_UNKNOWNS, _FRONT_PLACES]]
        return np.concatenate(
            [
                self.integers[first + self.integers[start : start + count]]
                for count, first, start in fields
            ]
        )

    def _sources(self, matrices: Matrices) -> tuple[int, Array, Array, Array | None]:
        assert matrices.have(self._entries)
        return (
            matrices.addresses.shape[1],
            matrices.addresses,
            matrices.weights,
            matrices.are_single,
        )

    def workspaces(self, dtype: type = np.float64) -> tuple[Array, Array]:
        """The stack and the workspace of ``factorize_fronts``."""
        sizes = self._sizes
        return workspace("stack", sizes[_STACK], dtype), workspace("work", sizes[_WORK], dtype)

    def sweep_workspace(self, columns: int, dtype: type = np.float64) -> Array:
        """The workspace of ``condense_fronts`` and ``extend_fronts``."""
        return workspace("work", self._sizes[_WIDEST] * columns, dtype)

    @cached_property
    def _in_single_precision(self) -> tuple[Any, Array]:
        """The structure for the other module, and the array that it does not share."""
        reals = self.reals.astype(np.float32)
        return kernels.twin_in_single("Plan", self.for_kernels, reals=reals), reals

    def _call(self, kernel: str, factors: Array, *arguments: Any) -> Any:
        """Run a kernel in the precision of some factors."""
        if factors.dtype == np.float32:
            return kernels.call(
                kernel, self._in_single_precision[0], *arguments, within=kernels.single_module
            )
        return kernels.call(kernel, self.for_kernels, *arguments)

    def factorize(
        self,
        matrices: Matrices,
        root: Array | None = None,
        shift: Array | None = None,
        scratch: str | None = "factors",
        dtype: type = np.float64,
    ) -> "Factors":
        """Eliminate, and write the matrix on the kept unknowns into ``root``, if that is given.

        ``shift`` is added to the diagonal of the eliminated unknowns. The factors last until the
        next ones with the same ``scratch`` name are computed; without a name, they are kept.
        ``root``, ``shift`` and all later vectors have the ``dtype`` of the factors.
        """
        assert root is None or root.shape == (self.kept, self.kept)
        assert shift is None or shift.shape == (self.size,)
        size = self.factor_entries
        stack, work = self.workspaces(dtype)
        values: Array = (
            np.empty(size, dtype) if scratch is None else workspace(scratch, size, dtype)
        )
        arguments = *self._sources(matrices), shift, values, stack, root, work
        if self._call("factorize_fronts", values, *arguments):
            raise SolverError(NOT_DEFINITE)
        return Factors(self, values)

    def sweep(self, kernel: str, factors: Array, values: Array, *pressures: Array | None) -> None:
        """Run a kernel that goes through the factors with ``values`` (unknowns, columns)."""
        assert values.ndim == 2 and len(values) == self.size
        columns = values.shape[1]
        work = self.sweep_workspace(columns, factors.dtype.type)
        if columns:
            self._call(kernel, factors, factors, columns, values, *pressures, work)

    def pressures_from(self, of_root: Array) -> tuple[Array, Array]:
        """An array for the pressures of all parts, and its view on those of the leaves."""
        assert len(of_root) == len(self.volumes)
        pressures = np.zeros((self._sizes[_PARTS], of_root.shape[1]))
        pressures[len(pressures) - len(of_root) :] = of_root
        return pressures, pressures[: self._leaf_parts]


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors of one set of matrices. Vectors have the shape (unknowns, columns)."""

    plan: Plan
    values: Array

    def condense(self, loads: Array) -> None:
        """Overwrite loads: on the kept unknowns by their condensed loads, and elsewhere by y."""
        self.plan.sweep("condense_fronts", self.values, loads)

    def extend(self, values: Array) -> None:
        """Overwrite y, or zeros, by the solution that has the given values on the kept unknowns."""
        self.plan.sweep("extend_fronts", self.values, values, None)

    def extend_with_pressures(self, values: Array, of_root: Array) -> Array:
        """:meth:`extend`; and the pressures of the leaves' parts, from those of the root's."""
        pressures, of_leaves = self.plan.pressures_from(of_root)
        self.plan.sweep("extend_fronts", self.values, values, pressures)
        return of_leaves
