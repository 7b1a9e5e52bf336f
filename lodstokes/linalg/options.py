"""The PETSc options that carry our prefix, and defaults that yield to the user's choices."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

PREFIX = "lodstokes_"
PATCH_PREFIX = PREFIX + "patch_"
# After the prefix. All other options are those of MUMPS on the coarse and the trace system.
NOT_FOR_MUMPS = ("ksp_", "velocity_", "pressure_", "patch_")


def any_set(start: str) -> bool:
    """Whether the user has set an option whose name begins with our prefix and then ``start``."""
    return any(name.startswith(start) for name in PETSc.Options(PREFIX).getAll())


@contextmanager
def defaults(prefix: str, values: Mapping[str, object]) -> Iterator[None]:
    """Within the block, give the options in ``values`` those values, unless the user set them."""
    options = PETSc.Options(prefix or None)
    missing = [name for name in values if not options.hasName(name)]
    try:
        for name in missing:
            options[name] = values[name]
        yield
    finally:
        for name in missing:
            options.delValue(name)
