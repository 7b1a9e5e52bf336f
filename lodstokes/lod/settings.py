"""The choices that define a multiscale space."""

import math
from dataclasses import dataclass

from ..discrete.stokes import StokesProblem
from ..problem.forces import MOST_DEGREE
from ..support.exceptions import InputError, one_of, positive_number, whole_number

VARIANTS = ("original", "stabilized", "adaptive", "compact")
ENGINES = ("condensed", "submesh")

# By dimension. In 2D, each layer divides the adaptive variant's error by 50 to 85. In 3D, two
# layers cover most of any coarse mesh that fits into a workstation.
DEFAULT_LAYERS = {2: 2, 3: 1}
DEFAULT_ACCURACY = {2: 1e-3, 3: 0.015}
DEFAULT_ORDER = 1
ACCURACY_OF_STEPS = 1e-5  # For the variants with layers, whose steady flows may be that accurate.
_MOST_ACCURACY = 0.5


@dataclass(frozen=True)
class Settings:
    """The choices that define a multiscale space.

    Attributes:
        layers: The number ℓ of layers of cells in a patch, perhaps ``math.inf``.
        variant: One of ``VARIANTS``.
        engine: One of ``ENGINES``, which says how the patch problems are solved.
        order: The degree of the forces that have load correctors, or ``None`` if there are none.
        accuracy: For the compact variant, the relative energy error to aim at.
    """

    layers: float
    variant: str
    engine: str = "condensed"
    order: int | None = None
    accuracy: float | None = None

    @property
    def stabilized(self) -> bool:
        """Whether lifts have hat functions and are corrected cluster by cluster, as in the
        adaptive variant too."""
        return self.variant != "original"

    @property
    def adaptive(self) -> bool:
        """Whether faces get modes beyond their means."""
        return self.variant == "adaptive"

    @property
    def cell_bubbles(self) -> bool:
        """Whether solutions include the force's response inside each cell."""
        return self.stabilized or self.order is not None

    @property
    def face_responses(self) -> bool:
        """Whether solutions include the force's response on the faces."""
        return self.adaptive or self.order is not None

    @property
    def degree(self) -> int:
        """The degree up to which polynomial forces on the coarse cells cost no fine work."""
        return max(self.order or 0, 1)


def checked_layers(layers: float) -> float:
    """A user's number of layers, which must be a whole number of at least 1, or infinity."""
    if isinstance(layers, float) and layers == math.inf:
        return math.inf
    if isinstance(layers, float) and layers.is_integer():
        layers = int(layers)
    return whole_number("A finite number of layers", layers, 1)


def checked_settings(
    problem: StokesProblem,
    layers: float | None,
    variant: str,
    engine: str,
    order: int | None = None,
    accuracy: float | None = None,
) -> Settings:
    """A user's choices, with the default filled in."""
    variant = one_of("variant", variant, VARIANTS)
    engine = one_of("engine", engine, ENGINES)
    if variant == "compact":
        return _compact_settings(problem, layers, engine, order, accuracy)
    if accuracy is not None:
        raise InputError(
            f"accuracy steers variant='compact' only. For {variant!r}, leave it out and choose the "
            "layers, or give solve a tolerance."
        )
    layers = DEFAULT_LAYERS[problem.grid.dim] if layers is None else checked_layers(layers)
    settings = Settings(layers, variant, engine, _checked_order(order, variant))
    if engine == "submesh":
        _require_paper_setting(problem, settings)
    return settings


def _compact_settings(
    problem: StokesProblem,
    layers: float | None,
    engine: str,
    order: int | None,
    accuracy: float | None,
) -> Settings:
    if layers is not None and layers != 0:
        raise InputError(
            "The compact variant does not use layers; it is steered by accuracy. Leave out layers, "
            "or choose another variant and leave out accuracy."
        )
    if engine != "condensed":
        raise InputError("engine='submesh' serves variant='original' only. Leave out the engine.")
    accuracy = (
        DEFAULT_ACCURACY[problem.grid.dim]
        if accuracy is None
        else positive_number("accuracy", accuracy)
    )
    if accuracy > _MOST_ACCURACY:
        raise InputError(
            f"accuracy is a relative error of at most 0.5, such as 0.01, not {accuracy:g}."
        )
    return Settings(0, "compact", engine, _checked_order(order, "compact"), accuracy)


def _checked_order(order: int | None, variant: str) -> int | None:
    """A user's order of the load correctors, or the variant's default."""
    if order is None:
        return DEFAULT_ORDER if variant in ("adaptive", "compact") else None
    order = whole_number("order", order, 0)
    if order > MOST_DEGREE:
        raise InputError(f"order must be at most {MOST_DEGREE}, not {order}.")
    return order


def _require_paper_setting(problem: StokesProblem, settings: Settings) -> None:
    """Refuse what goes beyond the paper, since the submesh engine solves only its problem."""
    if settings.variant != "original":
        raise InputError("engine='submesh' serves variant='original' only. Pass that too.")
    if settings.order is not None:
        raise InputError("engine='submesh' has no load correctors. Leave out the order.")
    if problem.element != "CR":
        raise InputError(
            "engine='submesh' serves the paper's element only. Use engine='condensed'."
        )
