"""Nested elimination of a flow problem that is a sum of dense matrices. Nothing here communicates.

The summands are the *leaves* of a tree. A leaf has a symmetric matrix on some of the unknowns, and
one or more *parts*: connected pieces of fluid, each with a volume, a pressure, and a row of the
matrix D that gives its net outflow. The system is A x - Dᵀp = b, with D x = 0.

Each node of the tree eliminates the unknowns that only its own leaves have. Its children's parts
fall into *groups*, between which those unknowns carry no flux. The groups are the node's parts.
Within a group the divergence is made constant: each child's outflow is its share, by volume, of
the group's. These constraints are C x = 0, with C = W D. A group that is open to the outside
through an eliminated unknown is free of divergence instead, and is no part of the node.

As in the condensation of a simplex, the null space method solves this without any pivoting, and
keeps the divergence exact at any contrast. With x = (e, t) split into eliminated and remaining
unknowns:

1. The constraints give some of the eliminated fluxes, the *dependent* ones, as x_d = G x.
2. Substituting that leaves Ã and b̃. The dependent unknowns stay as dummies with a unit diagonal.
3. With Ã_ee = L Lᵀ, R = L⁻¹Ã_et and y = L⁻¹b̃_e, the node hands on Ã_tt - RᵀR and b̃_t - Rᵀy.
4. Going back, x_e = L⁻ᵀ(y - R x_t). A child's pressure is its group's plus Wᵀ(A x - b)_d.

The loops are in ``kernels/fronts_plan.c`` and ``kernels/fronts.c``.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..support.arrays import NOT_DEFINITE, Array, offsets_of
from ..support.exceptions import SolverError
from ..support.memory import zeros
from . import kernels

# The entries of the kernels' ``sizes``, and the fields of their ``Front`` that are read here.
_INTEGERS, _REALS, _REAL_WORK, _FACTORS, _STACK, _WORK, _PANEL, _WIDEST, _PARTS = range(9)
_FRONT_FIELDS, _FRONT_PARTS, _FRONT_OUTFLOW = 16, 5, 13
_SINGULAR, _NO_ROOM, _OUT_OF_RANGE = 1, 2, 3


class _Scratch:
    """Memory that is used again and again. Touching fresh pages would cost as much as the work."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}
        self._views: dict[tuple[str, type], Array] = {}

    def get(self, name: str, size: int, dtype: type = np.float64) -> Array:
        """At least ``size`` entries, which stay valid until this name is asked for again."""
        view = self._views.get((name, dtype))
        if view is None or len(view) < size:
            words = size * np.dtype(dtype).itemsize // 8 + 1
            if name not in self._arrays or len(self._arrays[name]) < words:
                self._views = {key: old for key, old in self._views.items() if key[0] != name}
                self._arrays.pop(name, None)
                del view
                self._arrays[name] = zeros(int(1.2 * words) + 1024)
            view = self._views[name, dtype] = self._arrays[name].view(dtype)
        return view


_scratch = _Scratch()


def release_scratch() -> None:
    """Free the workspaces, and with them the factors that were not kept."""
    global _scratch
    _scratch = _Scratch()


def address(array: Array) -> int:
    """Where an array of doubles in C order begins."""
    assert array.flags.c_contiguous and array.dtype == np.float64
    return int(array.ctypes.data)


@dataclass(frozen=True, eq=False)
class Matrices:
    """A matrix for each leaf, by its address. It is a weighted sum of one or more terms.

    Attributes:
        addresses, weights: (leaves, terms).
        entries: The number of entries in each leaf's matrix.
        owners: The arrays into which the addresses point.
    """

    addresses: Array
    weights: Array
    entries: list[int] | int
    owners: Sequence[Array]

    @classmethod
    def of(cls, matrices: Sequence[Array], weight: float = 1.0) -> Self:
        """One array for each leaf, all with one weight."""
        owners = [np.ascontiguousarray(matrix, dtype=np.float64) for matrix in matrices]
        return cls.at([address(matrix) for matrix in owners], owners, weight)

    @classmethod
    def at(cls, addresses: list[int], owners: Sequence[Array], weight: float = 1.0) -> Self:
        """The same for arrays whose :func:`address` is known."""
        weights = np.empty((len(owners), 1))
        weights.fill(weight)
        return cls(np.array(addresses)[:, None], weights, [m.size for m in owners], owners)

    @classmethod
    def repeated(cls, matrix: Array, count: int) -> Self:
        """One matrix for all of so many leaves."""
        addresses = np.full((count, 1), address(matrix), dtype=np.int64)
        return cls(addresses, np.ones((count, 1)), matrix.size, [matrix])

    @classmethod
    def from_table(cls, table: Array, rows: Array, weights: Array | None = None) -> Self:
        """The matrices ``table[rows]``, for ``rows`` and ``weights`` (leaves, terms)."""
        assert rows.min() >= 0 and rows.max() < len(table)
        addresses = address(table) + table[0].nbytes * rows.astype(np.int64)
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
        keys: Ascending integers. The tree is cut where their bits first differ.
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

    keys: Array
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
        self.count, self.size, self.kept = len(leaves.keys), leaves.size, leaves.kept
        self.active = leaves.size - leaves.passive
        self.keys, self.unknowns, self.volumes = leaves.keys, leaves.unknowns, leaves.volumes
        self.starts, self.part_starts = offsets_of(leaves.sizes), offsets_of(leaves.parts)
        self.outflows = leaves.outflow.addresses
        assert self.count == len(leaves.sizes) == len(leaves.parts) == self.outflows.size > 0
        assert (len(self.unknowns), len(self.volumes)) == (self.starts[-1], self.part_starts[-1])
        assert leaves.outflow.have(leaves.parts * leaves.sizes)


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
        self.size, self.kept, self.leaves, self.starts = (
            given.size,
            given.kept,
            given.count,
            given.starts,
        )
        self._entries, self._leaf_parts = leaves.sizes**2, len(leaves.volumes)
        self.fronts = np.empty((2 * self.leaves, _FRONT_FIELDS), dtype=np.int64)
        self._sizes = self._analyse(given)
        self.fronts = self.fronts[: self.nodes]
        self.integers = self.integers[: self._sizes[_INTEGERS]].copy()
        self.reals = self.reals[: self._sizes[_REALS]].copy()
        self.for_kernels = kernels.structure("Plan", self)

        parts, start = self.fronts[-1, [_FRONT_PARTS, _FRONT_OUTFLOW]].tolist()
        stop = start + parts * self.kept
        self.outflow = self.reals[start:stop].reshape(parts, self.kept)
        self.volumes = self.reals[stop : stop + parts]

    def _analyse(self, given: _LeavesForC) -> list[int]:
        """Fill the arrays, in more and more room until that suffices. Returns the ``sizes``."""
        entries = 13 * given.count + 4 * given.size + 3 * len(given.volumes) + 2
        work, leaves = _scratch.get("tree", entries, np.int64), kernels.structure("Leaves", given)
        needs = [0, 0, 0]
        while True:
            self.nodes = 0
            self.integers = _scratch.get("integers", needs[_INTEGERS], np.int64)
            self.reals = _scratch.get("reals", needs[_REALS])
            real_work = _scratch.get("work", needs[_REAL_WORK])
            sizes = np.zeros(_PARTS + 1, dtype=np.int64)
            sizes[:3] = len(self.integers), len(self.reals), len(real_work)
            plan = kernels.structure("Plan", self)
            outcome = kernels.call("plan_fronts", leaves, plan, sizes, work, real_work)
            assert outcome != _OUT_OF_RANGE
            if outcome == _SINGULAR:
                raise SolverError("The constraints on the divergence are singular.")
            needs = sizes.tolist()
            if outcome != _NO_ROOM:
                self.nodes = plan.nodes
                return needs

    @property
    def factor_bytes(self) -> int:
        """The memory of one set of factors."""
        return 8 * self._sizes[_FACTORS]

    def _sources(self, matrices: Matrices) -> tuple[int, Array, Array]:
        assert matrices.have(self._entries)
        return matrices.addresses.shape[1], matrices.addresses, matrices.weights

    def _workspaces(self, dtype: type = np.float64) -> tuple[Array, Array]:
        sizes = self._sizes
        return _scratch.get("stack", sizes[_STACK], dtype), _scratch.get(
            "work", sizes[_WORK], dtype
        )

    @cached_property
    def _in_single_precision(self) -> tuple[Any, Any]:
        """The structure for the other module, and the owner of its arrays."""
        owner = copy.copy(self)
        owner.reals = self.reals.astype(np.float32)
        return kernels.structure("Plan", owner, kernels.single_module), owner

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
        size, (stack, work) = self._sizes[_FACTORS], self._workspaces(dtype)
        values: Array = (
            np.empty(size, dtype) if scratch is None else _scratch.get(scratch, size, dtype)
        )
        arguments = *self._sources(matrices), shift, values, stack, root, work
        if self._call("factorize_fronts", values, *arguments):
            raise SolverError(NOT_DEFINITE)
        return Factors(self, values)

    def restricted(self, factors: Array, matrices: Matrices) -> Array:
        """See :meth:`Factors.restricted`."""
        root, (stack, work) = np.empty((self.kept, self.kept)), self._workspaces()
        panel = _scratch.get("panel", self._sizes[_PANEL])
        arguments = *self._sources(matrices), factors, stack, root, panel, work
        kernels.call("restrict_form", self.for_kernels, *arguments)
        return root

    def sweep(self, kernel: str, factors: Array, values: Array, *pressures: Array | None) -> None:
        """Run a kernel that goes through the factors with ``values`` (unknowns, columns)."""
        assert values.ndim == 2 and len(values) == self.size
        columns = values.shape[1]
        work = _scratch.get("work", self._sizes[_WIDEST] * columns, factors.dtype.type)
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

    def restricted(self, matrices: Matrices) -> Array:
        """Another symmetric form, such as the mass, on the extensions of the kept unknowns."""
        return self.plan.restricted(self.values, matrices)
