"""Sample flows on a patch.

Whatever happens outside, the flow on a patch is the response to some traction on its outer faces,
and to the force. Random tractions sample these responses, and the layer of blocks around the cell
damps what varies quickly (Buhr and Smetana, 2018). The forces that the basis shall serve are added:
the smooth ones, and random *rough* ones that jump between cells.
"""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from .boxes import Box
from .medium import Medium
from .patch_system import MILD_CONTRAST, PatchSystem

# By the bytes of a number: the share of the largest energy below which a combination is rounding.
_ROUNDING = {8: 1e-13, 4: 1e-7}


@dataclass(frozen=True)
class Sampling:
    """How the flows on the patches of one level are drawn.

    Attributes:
        threshold: The singular value below which a mode is dropped.
        roughness: The weight of the rough forces, beside the other flows.
        may_be_single: Whether a patch of low contrast is solved in single precision.
    """

    threshold: float
    roughness: float
    may_be_single: bool = False


def _whitened(gram: Array, rounding: float) -> Array:
    """Combinations, as columns, that are orthonormal for a Gram matrix with a diagonal near 1."""
    values, vectors = np.linalg.eigh(gram)
    is_new = values > rounding * len(gram)
    return vectors[:, is_new] / np.sqrt(values[is_new])


class Samples:
    """The flows that have been drawn on a patch so far, round by round.

    Attributes:
        system: The patch's problem.
        tractions: The number of random tractions.
    """

    def __init__(self, medium: Medium, box: Box, system: PatchSystem) -> None:
        self.system, self.tractions = system, 0
        self._medium, self._corners = medium, tuple(box.corners.T)
        self._dtype = system.factors.values.dtype
        self._loads: list[Array] = []
        self._flows: list[Array] = []
        self._forces = np.empty((len(box.blocks), medium.parameters, 0))
        self._is_rough = np.zeros(0, dtype=bool)

    @property
    def is_exhausted(self) -> bool:
        """Whether further samples can show nothing new."""
        lacks_forces = 0 < self._is_rough.sum() < self._forces[..., 0].size
        return self.tractions >= 2 * len(self.system.diagonal) and not lacks_forces

    def draw(self, tractions: int, rough: int) -> None:
        """Solve for more random tractions and rough forces; the first time, for the others too.

        The seeds depend on nothing but the round. So equal patches give equal flows.
        """
        system, seed = self.system, len(self._flows)
        forces = self._medium.rough_forces(rough, seed)[self._corners]
        rough, pressures = forces.shape[2], np.empty((system.size, 0))
        if seed == 0:
            forces = np.concatenate([self._medium.smooth_forces()[self._corners], forces], axis=2)
            pressures = system.pressure_loads()
        given = np.hstack([pressures, system.force_loads(forces)])
        sizes = np.linalg.norm(given, axis=0)
        sizes[sizes == 0] = 1

        loads = np.zeros((system.size, tractions + len(sizes)), self._dtype)
        loads[system.outer, :tractions], loads[:, tractions:] = (
            self._noise(tractions, seed),
            given / sizes,
        )
        self._loads.append(loads)
        self._flows.append(system.solve(loads))

        unforced = np.zeros((*forces.shape[:2], tractions + pressures.shape[1]))
        self._forces = np.concatenate(
            [self._forces, unforced, forces / sizes[pressures.shape[1] :]], axis=2
        )
        self._is_rough = np.append(self._is_rough, np.arange(loads.shape[1])[::-1] < rough)
        self.tractions += tractions

    def _noise(self, count: int, seed: int) -> Array:
        """White tractions, scaled by the root of the diagonal.

        Those on stiff bodies would drown all else, so in every other column they are capped.
        """
        diagonal = self.system.diagonal[:, None]
        noise = np.random.default_rng(seed).random((len(diagonal), count), np.float32) - 0.5
        noise[:, 0::2] *= np.sqrt(diagonal).astype(np.float32)
        noise[:, 1::2] *= np.sqrt(np.minimum(diagonal, MILD_CONTRAST * self.system.softest)).astype(
            np.float32
        )
        return noise

    def combinations(self, roughness: float) -> Array:
        """Combinations of the flows that are orthonormal in the patch's energy, as columns.

        What the rough forces add to the other flows comes last, times ``roughness``.
        """
        gram = self.system.bubble_products(self._forces)
        gram += np.block([[loads.T @ flows for flows in self._flows] for loads in self._loads])
        energies = np.diag(gram)
        scales = np.divide(1, np.sqrt(np.abs(energies)), np.zeros(len(gram)), where=energies > 0)
        gram = scales[:, None] * (gram + gram.T) / 2 * scales

        identity, rounding, is_rough = (
            np.eye(len(gram)),
            _ROUNDING[self._dtype.itemsize],
            self._is_rough,
        )
        smooth = identity[:, ~is_rough] @ _whitened(gram[~is_rough][:, ~is_rough], rounding)
        rough = identity[:, is_rough] - smooth @ (smooth.T @ gram[:, is_rough])
        rough = rough @ _whitened(rough.T @ gram @ rough, 10 * rounding)
        return scales[:, None] * np.hstack([smooth, roughness * rough])

    def traces(self, unknowns: Array, combinations: Array) -> Array:
        """Some unknowns' values in the :meth:`combinations`, and in the flow of given
        velocities."""
        flows = np.hstack([flows[unknowns] for flows in self._flows])
        return np.hstack([flows @ combinations, self.system.of_given[unknowns]]) / np.sqrt(
            self.system.unit
        )
