"""PETSc's options database, as far as it is ours."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

PREFIX = "lodstokes_"
ITERATIVE = ("ksp_", "velocity_", "pressure_")  # After the prefix; all other options are MUMPS's.


def any_set(start: str) -> bool:
    """Whether the user has set an option whose name, after the prefix, begins so."""
    return any(name.startswith(start) for name in PETSc.Options(PREFIX).getAll())


@contextmanager
def defaults(prefix: str, values: Mapping[str, object]) -> Iterator[None]:
    """Within the block, set those of some options that the user has not set."""
    options = PETSc.Options(prefix or None)
    missing = [name for name in values if not options.hasName(name)]
    try:
        for name in missing:
            options[name] = values[name]
        yield
    finally:
        for name in missing:
            options.delValue(name)
