"""The problems that several sections solve."""

import numpy as np
import scipy.ndimage

import lodstokes as ls

from dolfinx import fem

_SEED = 2027


def size_name(edge: int, dim: int) -> str:
    """A size such as 256² or 32³."""
    return f"{edge}{'²' if dim == 2 else '³'}"


def random_viscosity(edge: int, dim: int, medium: str = "uniform") -> ls.Raster:
    """A ν on each pixel: "uniform" in [0.1, 1], or "lognormal" with a standard normal logarithm."""
    random = np.random.default_rng(_SEED)
    shape = (edge,) * dim
    values = random.uniform(0.1, 1, shape) if medium == "uniform" else random.lognormal(size=shape)
    return ls.Raster(values, origin="lower")


def coarse_box(edge: int, dim: int, periodic: str = "") -> ls.TwoScaleMesh:
    """The unit box with ``edge`` fine cells along a side, and four coarse ones as LOD likes it."""
    coarse = min(4, edge // 2)
    return ls.box((coarse,) * dim, int(np.log2(edge // coarse)), periodic=tuple(periodic))


def coarse_force(grid: ls.TwoScaleMesh) -> fem.Function:
    """The stirring force (-y, x) as a linear function on the coarse mesh."""
    function = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 1, (grid.dim,))))
    function.interpolate(lambda x: np.array([-x[1], x[0], 0 * x[0]][: grid.dim]))
    return function


def rock_pores(edge: int) -> np.ndarray:
    """The pores of a rock of smoothed noise on ``edge``³ voxels. Its porosity is 0.23."""
    if edge < 8:  # For the warm-up. One solid voxel holds the flow between periodic sides.
        return np.arange(edge**3).reshape((edge,) * 3) > 0
    noise = np.random.default_rng(0).standard_normal((edge,) * 3, dtype=np.float32)
    smooth = scipy.ndimage.gaussian_filter(noise, 3, mode="wrap")
    return smooth > 0.75 * smooth.std()
