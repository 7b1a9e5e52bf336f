"""The elements on simplices by name, and which of them a stress allows."""

from ..support.exceptions import InputError, one_of
from .crouzeix_raviart import CrouzeixRaviart
from .mardal_tai_winther import MardalTaiWinther
from .quadratic import Quadratic
from .simplex import Element

ELEMENTS: dict[str, type[Element]] = {
    "quadratic": Quadratic,
    "CR": CrouzeixRaviart,
    "MTW": MardalTaiWinther,
}
DEFAULT_ELEMENT = "quadratic"
PAPERS_ELEMENT = "CR"


def element_name(name: str | None, stress: str) -> str:
    """The element that was asked for, if it can carry the stress; or else the default."""
    name = DEFAULT_ELEMENT if name is None else one_of("element", name, ELEMENTS)
    if stress == "symmetric" and not ELEMENTS[name].has_korn:
        raise InputError(
            f"The element {name} cannot carry the symmetric stress. It has no Korn inequality: "
            "its cells can turn against each other without strain, so the flow would be wrong. "
            f"Leave out the element, or take {DEFAULT_ELEMENT!r}."
        )
    return name
