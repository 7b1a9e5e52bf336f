"""The preconditioner's constants for each element.

They gave the least time for a random ν, for balls of high ν or σ, and for a ν that is random over
four decades, at 12³ to 32³ cubes. The bubbles of MTW are stiff and tied to their neighbours, so
they need far more smoothing, and a face gains more when those are set free.
"""

from dataclasses import dataclass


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


TUNINGS = {
    "CR": Tuning(degree=2, spread=10, mass=0.5, darcy=0.4, cap=2, power=1, share=0.7),
    "MTW": Tuning(degree=7, spread=100, mass=0.8, darcy=0.4, cap=10, power=1.1, share=0.55),
}
