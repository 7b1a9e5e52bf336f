"""The elements by name, and which of them a stress allows."""

from ..support.exceptions import InputError, one_of
from .crouzeix_raviart import CrouzeixRaviart
from .element import Element
from .mardal_tai_winther import MardalTaiWinther
from .quadratic import Quadratic, QuadraticOnCubes

ELEMENTS: dict[str, type[Element]] = {
    "cube": QuadraticOnCubes,
    "quadratic": Quadratic,
    "CR": CrouzeixRaviart,
    "MTW": MardalTaiWinther,
}
CUBE = "cube"
QUADRATIC = "quadratic"
PAPERS_ELEMENT = "CR"


def element_name(name: str | None, stress: str) -> str | None:
    """The element that was asked for, if any. It must be able to carry the stress."""
    if name is None:
        return None
    name = one_of("element", name, ELEMENTS)
    if stress == "symmetric" and not ELEMENTS[name].has_korn:
        raise InputError(
            f"The element {name} cannot carry the symmetric stress. It has no Korn inequality: "
            "its cells can turn against each other without strain, so the flow would be wrong. "
            f"Leave out the element, or take {QUADRATIC!r}."
        )
    return name
