"""Sample flows on a patch.

Whatever happens outside, the flow on a patch is the response to some traction on its outer faces,
and to the force. Random tractions sample these responses, and the layer of blocks around the cell
damps what varies quickly (Buhr and Smetana, 2018). The forces that the basis shall serve are added:
the smooth ones, and random *rough* ones that jump between cells.

In a rock, white tractions stir the open pores, but hardly push anything through a tight throat,
which may yet decide the permeability. So there most tractions are random *pressures*, one for each
part of a block. They make the error some ten times smaller.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...linalg.dense import eigenpairs
from ...support.arrays import Array
from .boxes import Box
from .medium import Medium
from .patch_system import MILD_CONTRAST, PatchSystem

# By the bytes of a number: the share of the largest energy below which a combination is rounding.
_ROUNDING = {8: 1e-13, 4: 1e-7}
_REGISTER = 8  # So many columns are solved for the price of one.


@dataclass(frozen=True)
class Sampling:
    """How the flows on the patches of one level are drawn.

    Attributes:
        threshold: The singular value below which a mode is dropped.
        roughness: The weight of the rough forces, beside the other flows.
        may_be_single: Whether a patch of low contrast is solved in single precision.
        tractions: How many are drawn at first. A small face takes fewer.
        pressure_share: The share of these that are pressures.
        per_unknown: A large face takes so many for each of its unknowns, if that is more. Its patch
            would need them anyway, and each further round reads all its factors again.
    """

    threshold: float
    roughness: float
    may_be_single: bool
    tractions: int
    pressure_share: float = 0.0
    per_unknown: float = 0.0

    @property
    def salt(self) -> bytes:
        """What the keys of the modes cover. Modes are as good whichever round drew their flows."""
        settings = self.threshold, self.roughness, self.may_be_single
        return np.array([*settings, self.tractions, self.pressure_share], dtype=float).tobytes()

    def first_count(self, unknowns: int) -> int:
        """The tractions of the first round, if the largest face has so many unknowns."""
        more = max(math.ceil((self.per_unknown * unknowns - self.tractions) / _REGISTER), 0)
        return min(self.tractions + _REGISTER * more, 8 + unknowns)


@lru_cache(12)
def _white_noise(seed: int, bits: int) -> Array:
    """2^bits random numbers around 0. More of them begin with the same ones."""
    return np.random.default_rng(seed).random(2**bits, np.float32) - np.float32(0.5)


def _whitened(gram: Array, rounding: float) -> Array:
    """Combinations, as columns, that are orthonormal for a Gram matrix with a diagonal near 1."""
    values, vectors = eigenpairs(gram)
    is_new = values > rounding * len(gram)
    return vectors[:, is_new] / np.sqrt(values[is_new])


class Samples:
    """The flows that have been drawn on a patch so far, round by round.

    Attributes:
        system: The patch's problem.
        tractions: The number of random tractions.
    """

    def __init__(self, medium: Medium, box: Box, system: PatchSystem) -> None:
        self.system = system
        self.tractions = 0
        self._pressures = 0
        self._medium = medium
        self._corners = tuple(box.corners.T)
        self._dtype = system.factors.values.dtype
        self._rounds = 0
        self._loads = self._flows = np.empty((system.size, 0), self._dtype)
        self._forces = np.empty((len(box.blocks), medium.parameters, 0))
        self._is_rough = np.zeros(0, dtype=bool)

    @property
    def is_exhausted(self) -> bool:
        """Whether further samples can show nothing new."""
        lacks_forces = 0 < self._is_rough.sum() < self._forces[..., 0].size
        return self.tractions >= 2 * len(self.system.diagonal) and not lacks_forces

    def draw(self, tractions: int, rough: int, pressure_share: float) -> None:
        """Solve for more random tractions and rough forces; the first time, for the others too.

        The seeds depend on nothing but the round. So equal patches give equal flows.
        """
        system = self.system
        seed = self._rounds
        forces = self._medium.rough_forces(rough, seed)[self._corners]
        rough = forces.shape[2]
        pressures = np.empty((system.size, 0))
        if seed == 0:
            forces = np.concatenate([self._medium.smooth_forces()[self._corners], forces], axis=2)
            pressures = system.pressure_loads()
        given = np.hstack([pressures, system.force_loads(forces)])
        sizes = np.sqrt(np.einsum("ij,ij->j", given, given))
        sizes[sizes == 0] = 1

        loads = np.zeros((system.size, tractions + len(sizes)), self._dtype)
        loads[system.outer, :tractions] = self._noise(tractions, seed)
        loads[:, tractions:] = given / sizes
        if pressure_share:
            self._put_pressures(loads[:, : int(pressure_share * tractions)], seed)
        flows = system.solve(loads)
        self._loads = np.hstack([self._loads, loads]) if seed else loads
        self._flows = np.hstack([self._flows, flows]) if seed else flows

        unforced = np.zeros((*forces.shape[:2], tractions + pressures.shape[1]))
        self._forces = np.concatenate(
            [self._forces, unforced, forces / sizes[pressures.shape[1] :]], axis=2
        )
        self._is_rough = np.append(self._is_rough, np.arange(loads.shape[1])[::-1] < rough)
        self.tractions = self.tractions + tractions
        self._rounds = seed + 1

    def _noise(self, count: int, seed: int) -> Array:
        """White tractions, scaled by the root of the diagonal.

        Those on stiff bodies would drown all else, so in every other column they are capped.
        """
        diagonal = self.system.diagonal[:, None]
        size = len(diagonal) * count
        cap = MILD_CONTRAST * self.system.softest
        noise = _white_noise(seed, size.bit_length())[:size].reshape(len(diagonal), count)
        noise = noise * np.sqrt(diagonal, dtype=np.float32)
        if diagonal.max(initial=0) > cap:
            shares = np.minimum(1, cap / diagonal)
            noise[:, 1::2] *= np.sqrt(shares, dtype=np.float32)
        return noise

    def _put_pressures(self, loads: Array, seed: int) -> None:
        """Replace tractions by random pressures, as far as all rounds' are independent."""
        parts, outflow = self.system.outer_parts()
        reached = int(parts.max(initial=-1)) + 1
        count = min(loads.shape[1], reached - self._pressures)
        size = reached * count
        self._pressures = self._pressures + count
        if count:
            noise = _white_noise(seed, size.bit_length())[:size].reshape(reached, count)
            loads[self.system.outer, :count] = outflow.astype(np.float32)[:, None] * noise[parts]

    def combinations(self, roughness: float) -> Array:
        """Combinations of the flows that are orthonormal in the patch's energy, as columns.

        What the rough forces add to the other flows comes last, times ``roughness``.
        """
        gram = self.system.bubble_products(self._forces)
        gram += self._loads.T @ self._flows
        energies = np.diag(gram)
        scales = np.divide(1, np.sqrt(np.abs(energies)), np.zeros(len(gram)), where=energies > 0)
        gram = scales[:, None] * (gram + gram.T) / 2 * scales

        rounding = _ROUNDING[self._dtype.itemsize]
        is_rough = self._is_rough
        if not is_rough.any():
            return scales[:, None] * _whitened(gram, rounding)
        identity = np.eye(len(gram))
        smooth = identity[:, ~is_rough] @ _whitened(gram[~is_rough][:, ~is_rough], rounding)
        rough = identity[:, is_rough] - smooth @ (smooth.T @ gram[:, is_rough])
        rough = rough @ _whitened(rough.T @ gram @ rough, 10 * rounding)
        return scales[:, None] * np.hstack([smooth, roughness * rough])

    def traces(self, unknowns: Array, combinations: Array) -> Array:
        """Some unknowns' values in the :meth:`combinations`, and in the given velocities' flows."""
        traces = self._flows.take(unknowns, axis=0) @ combinations
        if self.system.of_given.size:
            traces = np.hstack([traces, self.system.of_given[unknowns]])
        return traces / math.sqrt(self.system.unit)
