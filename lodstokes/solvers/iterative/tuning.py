"""The preconditioner's constants for each element.

They gave the least time for a random ν, for balls of high ν or σ, and for a ν that is random over
four decades, at 12³ to 32³ cubes. Bubbles are stiff and tied to their neighbours, so
they need far more smoothing, and a face gains more when those are set free.
"""

from dataclasses import dataclass, replace

from ...elements.choice import CUBE
from .system import FineSystem

_MOST_STRETCH = 30.0  # Beyond this, single precision no longer sees the least eigenvalues.


@dataclass(frozen=True)
class Tuning:
    """The constants for one element.

    Attributes:
        degree, spread: The smoother's degree, and the ratio of the eigenvalues that it damps.
        mass, darcy: The factors on the inverse mass matrix, and on Darcy's operator.
        cap, power: A face conducts at most cap·gain^power times its least; see ``conductances``.
        share: That of the tolerance which is left to MINRES. The rest is for the balance of fluxes.
    """

    degree: int
    spread: float
    mass: float
    darcy: float
    cap: float
    power: float
    share: float


_TUNINGS = {
    "CR": Tuning(degree=2, spread=10, mass=0.5, darcy=0.4, cap=2, power=1, share=0.7),
    "quadratic": Tuning(degree=8, spread=160, mass=0.8, darcy=0.7, cap=7, power=1.1, share=0.55),
    "cube": Tuning(degree=3, spread=40, mass=0.3, darcy=0.7, cap=5, power=1.1, share=0.55),
    "MTW": Tuning(degree=7, spread=100, mass=0.8, darcy=0.4, cap=10, power=1.1, share=0.55),
}
# Without the cubes' own loops, the smoother has a block for each face, as on simplices.
_FOR_CUBES_BY_FACES = replace(_TUNINGS["cube"], degree=8, spread=160)


def tuning_for(system: FineSystem) -> Tuning:
    """The constants for a system's element."""
    if system.problem.element == CUBE and not system.cube_loops:
        return _FOR_CUBES_BY_FACES
    return _TUNINGS[system.problem.element]


def smoothing_for(system: FineSystem) -> tuple[int, float]:
    """The smoother's degree and spread.

    On stretched cells, the flows that the vertices miss reach down to eigenvalues of 1/stretch².
    For an element with bubbles the smoother follows them there, which costs less than the steps of
    MINRES that it saves. Those still grow, since such cells hold the pressure only weakly.
    """
    problem = system.problem
    stretch = 1.0
    tuning = tuning_for(system)
    if problem.layout.element.higher_moments:
        stretch = min(max(problem.mesh.tessellation.typical_stretch, 1.0), _MOST_STRETCH)
    return round(tuning.degree * stretch), tuning.spread * stretch**2
