"""The snapshots: flows on a patch that stand for all flows that could pass it. Not collective.

Whatever happens outside a patch, the flow inside is the response to some traction on the outer
faces, to the body force, and to the boundary data. So the snapshots are the flows of these loads:

- **Smooth tractions.** Seen from a small patch, a real flow is mostly one of a few large patterns,
  such as a shear. These snapshots hold each pattern with all the detail that the medium gives it.
- **Random tractions** stand for the rest of the traction, which the medium outside makes rough. The
  ring damps most of their flows before they reach the supercell, and a few random ones find those
  that do (Buhr and Smetana, 2018).
- **Random pressures** replace most random tractions in a rock. Tractions drive little flow through
  narrow throats, which may yet decide the permeability. A pressure for each part of a block does,
  and makes the error some ten times smaller.
- **Smooth forces**, and random **jumping forces**, which are polynomials that jump between
  supercells, as a force on the coarse mesh does.
- **The boundary data**, where the patch touches the boundary.

Snapshots are drawn in *rounds*. Later rounds add only random loads.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...linalg.dense import eigenpairs
from ...support.arrays import Array
from .medium import Medium
from .patch_problem import MILD_CONTRAST, PatchProblem

# By the bytes of a number: the energy of a combination of unit flows that is only rounding.
_ROUNDING = {8: 1e-13, 4: 1e-7}
_REGISTER = 8  # So many loads are solved for the price of one.


@dataclass(frozen=True)
class Sampling:
    """How the snapshots of one level are drawn, and which modes they give.

    Attributes:
        threshold: A direction on a face becomes a mode if its singular value exceeds this.
        jump_weight: How much the jumping forces count, from 0 to 1. Their flows are multiplied by
            it, and so many of them are drawn for each random traction.
        may_be_single: Whether a patch of mild contrast is solved in single precision.
        tractions: The number of random tractions in the first round.
        pressure_share: The share of the random tractions that are replaced by random pressures.
        per_unknown: A large face starts with so many random tractions for each of its unknowns, if
            that is more. It would need them anyway, and each round reads all factors again.
    """

    threshold: float
    jump_weight: float
    may_be_single: bool
    tractions: int
    pressure_share: float = 0.0
    per_unknown: float = 0.0

    @property
    def salt(self) -> bytes:
        """The settings on which the quality of the modes depends, for their keys."""
        settings = self.threshold, self.jump_weight, self.may_be_single
        return np.array([*settings, self.tractions, self.pressure_share], dtype=float).tobytes()

    def first_count(self, unknowns: int) -> int:
        """The random tractions of the first round, if the largest face has so many unknowns.

        More than ``tractions`` come in whole registers. A small face needs only a few more than it
        has unknowns.
        """
        more = max(math.ceil((self.per_unknown * unknowns - self.tractions) / _REGISTER), 0)
        return min(self.tractions + _REGISTER * more, _REGISTER + unknowns)


@dataclass(frozen=True, eq=False)
class _Round:
    """The snapshots of one round.

    Attributes:
        loads, flows: A column for each snapshot. Those of body forces come last, and among them
            the jumping ones.
        forces: The parameters of these forces, (blocks, parameters, forces).
        jumping: The number of jumping forces.
    """

    loads: Array
    flows: Array
    forces: Array
    jumping: int

    def last(self, count: int) -> Array:
        """A mask of the last so many snapshots."""
        return np.arange(self.loads.shape[1])[::-1] < count


class Snapshots:
    """The snapshots that have been drawn on a patch so far.

    Attributes:
        random: The number of random tractions and pressures among them.
        jumping: The number of jumping forces.
        smooth: The number of smooth tractions.
    """

    def __init__(self, medium: Medium, problem: PatchProblem, sampling: Sampling) -> None:
        self.random = 0
        self.jumping = 0
        self.smooth = medium.smooth_tractions().shape[-1]
        self._medium = medium
        self._problem = problem
        self._sampling = sampling
        self._random_pressures_so_far = 0
        self._rounds: list[_Round] = []

    @property
    def is_exhausted(self) -> bool:
        """Whether there are so many random loads that more can show nothing new.

        Only every other traction may be weakened on stiff bodies, so it takes twice as many
        tractions as there are outer unknowns.
        """
        lacks_forces = 0 < self.jumping < len(self._problem.box.blocks) * self._medium.parameters
        return self.random >= 2 * len(self._problem.diagonal) and not lacks_forces

    def draw(self, count: int) -> None:
        """Add a round with ``count`` random tractions.

        The random numbers depend only on the round, so equal patches get equal snapshots.
        """
        problem = self._problem
        medium = self._medium
        seed = len(self._rounds)
        blocks = tuple(problem.box.positions.T)

        # The loads on the outer faces, the loads of the data's pressures, and the body forces.
        on_outer = self._random_tractions(count, seed)
        pressures = np.empty((problem.size, 0))
        forces = medium.jumping_forces(int(self._sampling.jump_weight * count), seed)[blocks]
        jumping = forces.shape[2]
        if not self._rounds:
            if self.smooth:
                smooth = problem.traction_loads(medium.smooth_tractions())
                on_outer = np.hstack([on_outer, smooth / _lengths(smooth)])
            pressures = problem.pressure_loads()
            forces = np.concatenate([medium.smooth_forces()[blocks], forces], axis=2)
        of_forces = problem.force_loads(forces)
        lengths = _lengths(of_forces)

        first, second, end = np.cumsum([on_outer.shape[1], pressures.shape[1], len(lengths)])
        loads = np.zeros((problem.size, end), problem.factors.values.dtype)
        loads[problem.outer, :first] = on_outer
        loads[:, first:second] = pressures
        loads[:, second:] = of_forces / lengths
        self._rounds.append(_Round(loads, problem.solve(loads), forces / lengths, jumping))
        self.random += count
        self.jumping += jumping

    def _random_tractions(self, count: int, seed: int) -> Array:
        """Random loads on the outer faces, (outer unknowns, ``count``).

        They are scaled by the root of the diagonal, so that each unknown gets about the same
        energy. A stiff body's would then drown all else, so in every other column it gets less.
        """
        diagonal = self._problem.diagonal[:, None]
        loads = _noise(len(diagonal), count, seed) * np.sqrt(diagonal, dtype=np.float32)
        cap = MILD_CONTRAST * self._problem.softest
        if diagonal.max(initial=0) > cap:
            loads[:, 1::2] *= np.sqrt(np.minimum(1, cap / diagonal), dtype=np.float32)
        if wanted := int(self._sampling.pressure_share * count):
            pressures = self._random_pressures(wanted, seed)
            loads[:, : pressures.shape[1]] = pressures
        return loads

    def _random_pressures(self, wanted: int, seed: int) -> Array:
        """The loads of a random pressure outside each part; no more than are independent."""
        parts, fluxes = self._problem.outer_parts()
        reached = int(parts.max(initial=-1)) + 1
        count = min(wanted, reached - self._random_pressures_so_far)
        self._random_pressures_so_far += count
        return fluxes.astype(np.float32)[:, None] * _noise(max(reached, 1), count, seed)[parts]

    def combinations(self) -> Array:
        """Combinations of the snapshots that are orthonormal in the patch's energy, as columns.

        What the jumping forces add to the span of the others comes last, times their weight.
        """
        rounds = self._rounds
        is_force = np.concatenate([each.last(each.forces.shape[2]) for each in rounds])
        is_jumping = np.concatenate([each.last(each.jumping) for each in rounds])

        # The energy product of two flows is the work of one's load on the other, on the faces and
        # inside the blocks.
        gram = np.block([[one.loads.T @ other.flows for other in rounds] for one in rounds])
        gram = gram.astype(float)
        forces = np.concatenate([each.forces for each in rounds], axis=2)
        gram[np.ix_(is_force, is_force)] += self._problem.bubble_products(forces)
        energies = np.diag(gram)
        scales = np.divide(1, np.sqrt(np.abs(energies)), np.zeros(len(gram)), where=energies > 0)
        gram = scales[:, None] * (gram + gram.T) / 2 * scales

        rounding = _ROUNDING[rounds[0].flows.itemsize]
        if not is_jumping.any():
            return scales[:, None] * _orthonormal(gram, rounding)
        identity = np.eye(len(gram))
        others = identity[:, ~is_jumping] @ _orthonormal(
            gram[~is_jumping][:, ~is_jumping], rounding
        )
        jumping = identity[:, is_jumping] - others @ (others.T @ gram[:, is_jumping])
        jumping = jumping @ _orthonormal(jumping.T @ gram @ jumping, 10 * rounding)
        return scales[:, None] * np.hstack([others, self._sampling.jump_weight * jumping])

    def traces(self, unknowns: Array, combinations: Array) -> Array:
        """The values of some unknowns in flows of unit energy, (unknowns, flows).

        These flows are the :meth:`combinations`, and then those of the given velocities.
        """
        snapshots = np.hstack([each.flows.take(unknowns, axis=0) for each in self._rounds])
        traces = np.hstack([snapshots @ combinations, self._problem.given_flows[unknowns]])
        return traces / math.sqrt(self._problem.unit)


def _lengths(columns: Array) -> Array:
    """The length of each column, by which it can be divided: 1 in place of 0."""
    lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return np.where(lengths > 0, lengths, 1)


def _noise(rows: int, columns: int, seed: int) -> Array:
    """A table of random numbers around 0."""
    size = rows * columns
    return _random_numbers(seed, size.bit_length())[:size].reshape(rows, columns)


@lru_cache(12)
def _random_numbers(seed: int, bits: int) -> Array:
    """2^bits of them. Drawing them anew for each patch would take as long as its solves."""
    return np.random.default_rng(seed).random(2**bits, np.float32) - np.float32(0.5)


def _orthonormal(gram: Array, rounding: float) -> Array:
    """Combinations of some vectors that are orthonormal, given their products, as columns.

    The vectors have lengths of at most 1. Combinations that are only rounding are left out.
    """
    values, vectors = eigenpairs(gram)
    is_new = values > rounding * len(gram)
    return vectors[:, is_new] / np.sqrt(values[is_new])
