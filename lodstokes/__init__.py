"""Stokes and Brinkman flow through rough media, in 2D and 3D.

- ``permeability`` computes the permeability of a scan.
- ``solve_fine`` solves a ``StokesProblem`` on a mesh from ``box`` or ``read_mesh``.
- ``LOD`` builds the multiscale basis of Hauck and Lozinski, which makes further solves cheap.

The README has a first example of each, and docs/api.md lists every public name.
"""

from .support import environment as _environment  # First, to explain a missing DOLFINx.

# isort: split
from .api.comparing import errors
from .api.estimate import estimate_memory
from .api.evolving import write_series
from .api.fine import FineSolver, solve_fine
from .api.lod import LOD, localization_error
from .api.patch import Patch
from .api.permeability import permeability
from .discrete.stokes import StokesProblem
from .flow.norms import Norms
from .io.images import read_raster
from .io.meshes.reader import read_mesh
from .mesh.box import box, pixel_box
from .mesh.two_scale import TwoScaleMesh
from .problem.conditions import FlowRate, Pressure, Slip, Velocity
from .problem.raster import Raster
from .problem.tensor import Tensor
from .results.permeability import Permeability
from .results.solution import Solution
from .support.exceptions import (
    ElementWarning,
    InputError,
    InputWarning,
    MultiscaleWarning,
    ResolutionWarning,
    SolverError,
)
from .support.parallel import abort_on_uncaught_error as _abort_on_uncaught_error

__version__ = _environment.VERSION

__all__ = [
    "LOD",
    "ElementWarning",
    "FineSolver",
    "FlowRate",
    "InputError",
    "InputWarning",
    "MultiscaleWarning",
    "Norms",
    "Patch",
    "Permeability",
    "Pressure",
    "Raster",
    "ResolutionWarning",
    "Slip",
    "Solution",
    "SolverError",
    "StokesProblem",
    "Tensor",
    "TwoScaleMesh",
    "Velocity",
    "box",
    "errors",
    "estimate_memory",
    "localization_error",
    "permeability",
    "pixel_box",
    "read_mesh",
    "read_raster",
    "solve_fine",
    "write_series",
]

_abort_on_uncaught_error()
