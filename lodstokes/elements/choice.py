"""The elements on simplices by name, and which of them a stress allows."""

from ..support.exceptions import InputError, one_of
from .crouzeix_raviart import CrouzeixRaviart
from .forms import STRESSES
from .mardal_tai_winther import MardalTaiWinther
from .simplex import Element

ELEMENTS: dict[str, type[Element]] = {"CR": CrouzeixRaviart, "MTW": MardalTaiWinther}


# The ``Triangulation.stretch`` beyond which CR fails: that of boxes five or six times as long as
# wide.
TOO_STRETCHED = 3.0


def element_name(name: str | None, stress: str, stretch: float = 1.0) -> str:
    """The element that was asked for; or else the first that suits the stress and the cells."""
    symmetric = one_of("stress", stress, STRESSES) == "symmetric"
    able = [key for key, element in ELEMENTS.items() if element.has_korn or not symmetric]
    name = None if name is None else one_of("element", name, ELEMENTS)
    if name is not None and name not in able:
        raise InputError(
            f"The element {name} cannot carry the symmetric stress. It has no Korn inequality: "
            "its cells can turn against each other without strain, so the flow would be wrong. "
            f"Leave out the element, or take {able[0]!r}."
        )
    if name is not None:
        return name
    return next(key for key in able if ELEMENTS[key].conforming or stretch <= TOO_STRETCHED)
