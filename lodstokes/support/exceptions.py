"""The errors and warnings that lodstokes raises, and small checks of arguments."""

import contextlib
import difflib
import functools
import math
import os
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path

# Warnings skip the frames of this package, and of the modules that wrap some of its functions.
_NOT_THE_USERS = (
    str(Path(__file__).parents[1]) + os.sep,
    *(str(module.__file__).removesuffix(".py") for module in (contextlib, functools)),
)


class InputError(ValueError):
    """A ``ValueError``: input was refused. The message names the cause and the remedy.

    >>> ls.box((4, 4), refinements=-1)
    Traceback (most recent call last):
    lodstokes.support.exceptions.InputError: refinements must be a whole number of at least 0, ...
    """


class MissingReadOption(InputError):
    """A file can be read only with the right ``shape``, ``dtype`` or ``array``.

    A caller that has no such arguments catches this error, and says where to give them.
    """


class SolverError(RuntimeError):
    """A ``RuntimeError``: a solve failed, or did not reach the accuracy that was asked for.

    >>> lod = ls.LOD(ls.StokesProblem(ls.box((4, 4), 2)), layers=1)
    >>> lod.solve(lambda x: (-x[1], x[0]), tolerance=1e-30)
    Traceback (most recent call last):
    lodstokes.support.exceptions.SolverError: The iteration stopped at a relative error of ...
    """


class ResolutionWarning(UserWarning):
    """The fine mesh does not resolve a coefficient.

    >>> with warnings.catch_warnings(action="error"):
    ...     ls.StokesProblem(ls.box((1, 1), 1), drag=ls.Raster([[1, 2, 3]]))
    Traceback (most recent call last):
    lodstokes.support.exceptions.ResolutionWarning: The fine mesh does not resolve ...
    """


class InputWarning(UserWarning):
    """Input was ambiguous, and was read in a way that you may not have meant.

    >>> with warnings.catch_warnings(action="error"):
    ...     ls.permeability(np.eye(4), solid=1, voxel_size=2)
    Traceback (most recent call last):
    lodstokes.support.exceptions.InputWarning: A voxel of 2 m is implausible ...
    """


class ElementWarning(UserWarning):
    """The mesh is too coarse for a flow, or the element does not suit it.

    A flux may then be off by 20 % or more. docs/problems.md says how to check a flow's error.

    >>> problem = ls.StokesProblem(ls.box((2, 2), 2, periodic="x"), drag=1e4, element="CR")
    >>> with warnings.catch_warnings(action="error"):
    ...     ls.solve_fine(problem, (1, 0))
    Traceback (most recent call last):
    lodstokes.support.exceptions.ElementWarning: The mesh leaves an error of ... drag dominates...
    """


class MultiscaleWarning(UserWarning):
    """A flow of ``LOD`` differs from the solution on the fine mesh by more than 20 % in energy.

    >>> problem = ls.StokesProblem(ls.box((8, 8), 2), element="CR")
    >>> lod = ls.LOD(problem, layers=1, variant="original")
    >>> with warnings.catch_warnings(action="error"):
    ...     lod.solve(lambda x: (-x[1], x[0]))
    Traceback (most recent call last):
    lodstokes.support.exceptions.MultiscaleWarning: The multiscale basis leaves an error of ...
    """


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the user's own line."""
    warnings.warn(message, category, skip_file_prefixes=_NOT_THE_USERS)


def reworded(error: InputError, message: str) -> InputError:
    """A refusal with a new message, which is a ``MissingReadOption`` if ``error`` is one."""
    if isinstance(error, MissingReadOption):
        return MissingReadOption(message)
    return InputError(message)


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name outside ``known``, with the closest known one as a suggestion."""
    options = list(known)
    close = difflib.get_close_matches(str(name).lower(), [str(item) for item in options], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listing = ", ".join(repr(item) for item in options) or "none"
    return InputError(f"Unknown {what} {name!r}.{hint} Known: {listing}.")


def one_of(what: str, name: object, known: Iterable[str]) -> str:
    """The one of the ``known`` words that ``name`` is, in whatever case of letters."""
    options = list(known)
    for option in options:
        if isinstance(name, str) and name.lower() == option.lower():
            return option
    raise unknown(what, name, options)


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
