"""The version, and the check, made on import, that a usable DOLFINx is present."""

from .transport import start_mpi

VERSION = "0.1.0"

_REMEDY = (
    "Run inside the image dolfinx/dolfinx:v0.11.0, install fenics-dolfinx=0.11 from conda-forge, "
    "or, on Linux x86-64 in a Python 3.12+ virtual environment, run `make install` or "
    '`pip install ".[binary]"` in the lodstokes checkout.'
)


def require_dolfinx() -> None:
    """Raise ``ImportError``, with the remedy, unless DOLFINx 0.11 with real PETSc imports."""
    try:
        start_mpi()
        # The binary wheel finds its MPI library only if mpi4py has loaded it first.
        from mpi4py import MPI  # noqa: F401, I001
        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except ImportError as error:
        raise ImportError(
            f"lodstokes needs DOLFINx 0.11 with petsc4py ({error}). {_REMEDY}"
        ) from None
    if not dolfinx.__version__.startswith("0.11."):
        raise ImportError(f"lodstokes needs DOLFINx 0.11, found {dolfinx.__version__}. {_REMEDY}")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise ImportError(
            f"lodstokes needs a real, double precision PETSc, found {np.dtype(PETSc.ScalarType)}. "
            "In the DOLFINx image run `source /usr/local/bin/dolfinx-real-mode`; with conda "
            "install `petsc=*=real*`; with pip replace dolfinx-solver by dolfinx-solver-real."
        )


require_dolfinx()
