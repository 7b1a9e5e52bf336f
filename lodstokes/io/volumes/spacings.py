"""The size of a voxel, from what a file states in any unit, and perhaps more than once."""

import html
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import crossed
from ...support.exceptions import InputError, positive_number
from ..text import decode

_SAME = 0.01  # Files state sizes with as few as three digits.

_SYMBOLS = {"": 1.0, "k": 1e3, "d": 0.1, "c": 1e-2, "m": 1e-3}
_SYMBOLS |= {"u": 1e-6, "μ": 1e-6, "mu": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES = {"": 1.0, "kilo": 1e3, "deci": 0.1, "centi": 1e-2, "milli": 1e-3}
_PREFIXES |= {"micro": 1e-6, "mikro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_METRES = {
    **dict.fromkeys(("micron", "μ"), 1e-6),
    **dict.fromkeys(("inch", "inche", "in"), 0.0254),
    **dict.fromkeys(("mil", "thou"), 2.54e-5),
    **dict.fromkeys(("å", "ang", "angstrom", "angstroem", "ångström", "ångstrom"), 1e-10),
    **{symbol + "m": size for symbol, size in _SYMBOLS.items()},
    **{prefix + name: size for prefix, size in _PREFIXES.items() for name in ("meter", "metre")},
}
_TIMES = ("ms", "μs")  # These are no plurals.
_ESCAPE = re.compile(r"\\+(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2}))")


def metres_in(unit: object) -> float | None:
    r"""The size of a unit of length in metres, however it is spelt or escaped.

    >>> metres_in("µm"), metres_in(b"Microns"), metres_in(r"\u212B"), metres_in("pixel")
    (1e-06, 1e-06, 1e-10, None)
    """
    name = _ESCAPE.sub(lambda code: chr(int(code[1] or code[2], 16)), html.unescape(as_text(unit)))
    for letter in "µμÅ":  # UTF-8 that was taken for a Western code page.
        for code_page in ("latin-1", "cp1252"):
            name = name.replace(letter.encode().decode(code_page), letter)
    name = re.sub(r"[\s\\${}\0_-]", "", unicodedata.normalize("NFKC", name)).lower()
    if name in _TIMES:
        return None
    return _METRES.get(name) or _METRES.get(name.removesuffix("s"))


def lengths_in_metres(text: str) -> float | list[float]:
    """One length or several, from what a user types.

    >>> lengths_in_metres("2e-6"), lengths_in_metres("2um, 2.5 µm")
    (2e-06, [2e-06, 2.5e-06])
    """
    refusal = InputError(
        f"{text!r} is not a number above 0 in metres, like 2.5e-6, nor lengths that each have "
        "a unit (m, cm, mm, um, nm), like 2.5um or 2um,2um,6um"
    )
    # Each part is a number, and then the letters of its unit if it has one.
    parts = [re.fullmatch(r"(?s)(.*?)\s*([^\W\d]*)", part.strip()) for part in text.split(",")]
    pairs = [part.groups() for part in parts if part]
    units = [unit for _, unit in pairs if unit]
    if len(units) not in (0, len(pairs)) or not all(map(metres_in, units)):
        raise refusal
    try:
        sizes = [positive_number("", float(size)) * (metres_in(unit) or 1) for size, unit in pairs]
    except ValueError:
        raise refusal from None
    # Rounding to 15 digits drops the error of the product, so that 2.5um is 2.5e-6.
    sizes = [float(f"{size:.15g}") for size in sizes]
    return sizes[0] if len(sizes) == 1 else sizes


def as_text(value: object) -> str:
    """An attribute of a file as text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return decode(bytes(value))
    return "" if value is None else str(value)


def spacing_of(edges: Iterable[float], units: Sequence[object], usual: str) -> Spacing | None:
    """The spacing for the edges that a file states, or ``None`` if they say nothing.

    ``units`` has one unit for all edges, one for each, or none. If the file names none, ``usual``
    is assumed: the unit that is customary in its format, or ``""`` if there is no custom.
    """
    lengths = np.abs(np.array(list(edges), dtype=float))
    if not (np.isfinite(lengths).all() and lengths.all()):
        return None
    sizes = [metres_in(unit) for unit in units]
    if sizes and set(sizes) == {1e-3} and (lengths == 1).all():
        doubt = (
            "The file's spacing of exactly 1 mm is what many programs write when they know none."
        )
        return Spacing(tuple(lengths.tolist()), 1e-3, doubt, unit_is_assumed=True)
    if sizes and all(sizes):
        return Spacing(tuple((lengths * np.array(sizes)).tolist()), 1.0)
    if (lengths == 1).all():  # What writers put where nobody has given a size.
        return None
    if not usual or any(as_text(unit).strip() not in ("", "unknown") for unit in units):
        return Spacing(tuple(lengths.tolist()), None)
    doubt = f"The file gives its spacing no unit, so {usual} was taken, as is usual in its format."
    return Spacing(tuple(lengths.tolist()), metres_in(usual), doubt, unit_is_assumed=True)


def reconciled(*statements: tuple[str, Spacing | None]) -> Spacing | None:
    """The first spacing that a file states, with a doubt if a later one disagrees.

    Each comes with the name of its place in the file.
    """
    stated = [(place, spacing) for place, spacing in statements if spacing]
    if not stated:
        return None
    (place, taken), *others = stated
    for other_place, other in others:
        if not _agree(taken, other):
            taken = taken.with_doubt(
                f"The file has {_text(taken)} in {place}, but {_text(other)} in {other_place}. "
                "The first was taken."
            )
    return taken


def _agree(one: Spacing, other: Spacing) -> bool:
    """Whether the edges that both state are the same. Without a unit, only their numbers count."""
    count = min(each.stated_axes or len(each.edges) for each in (one, other))
    scale = one.metres / other.metres if one.metres and other.metres else 1.0
    return np.allclose(scale * np.array(one.edges[:count]), other.edges[:count], _SAME, 0)


def _text(spacing: Spacing) -> str:
    edges = np.array(spacing.edges[: spacing.stated_axes])
    return f"{crossed(edges * spacing.metres)} m" if spacing.metres else crossed(edges)
