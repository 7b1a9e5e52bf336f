"""The errors and warnings that lodstokes raises, and small checks of arguments."""

import contextlib
import difflib
import math
import os
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path

# This package, and the module of its decorators.
_NOT_THE_USERS = (str(Path(__file__).parents[1]) + os.sep, contextlib.__file__.removesuffix(".py"))


class InputError(ValueError):
    """Input was refused. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """A solve failed or did not reach the accuracy that was asked for."""


class ResolutionWarning(UserWarning):
    """The fine mesh does not resolve a coefficient."""


class InputWarning(UserWarning):
    """Input was taken in a way that may not be the one meant."""


class ElementWarning(UserWarning):
    """The element is not accurate for this flow."""


def warn(message: str, kind: type[Warning]) -> None:
    """Give a warning that points at the user's own line."""
    warnings.warn(message, kind, skip_file_prefixes=_NOT_THE_USERS)


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name outside ``known``, with the closest known one as a suggestion."""
    options = list(known)
    close = difflib.get_close_matches(str(name).lower(), [str(item) for item in options], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listing = ", ".join(repr(item) for item in options) or "none"
    return InputError(f"Unknown {what} {name!r}.{hint} Known: {listing}.")


def one_of(what: str, name: object, known: Iterable[str]) -> str:
    """``name``, if it is one of the ``known`` words."""
    options = list(known)
    if not isinstance(name, str) or name not in options:
        raise unknown(what, name, options)
    return name


def whole_number(name: str, value: object, least: int) -> int:
    """``value`` as an int, if it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: object) -> float:
    """``value`` as a float, if it is finite and positive."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)
