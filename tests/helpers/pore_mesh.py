"""The permeability of a 2D image by plain DOLFINx, on a mesh of its pores alone.

It uses nothing from lodstokes. The benchmarks time it too.
"""

import numpy as np
import scipy.ndimage
from mpi4py import MPI

from tests.helpers.monolithic import Monolithic

import ufl
from dolfinx import fem, mesh


def smoothed_noise(fine: int) -> np.ndarray:
    """A mask of pores with 2^fine pixels a side. Up to 8 pixels, too few for a grain, all pore."""
    shape = (2**fine, 2**fine)
    if fine <= 3:
        return np.ones(shape, dtype=bool)
    noise = np.random.default_rng(0).normal(size=shape)
    return scipy.ndimage.gaussian_filter(noise, 4) > -0.035


def permeability_on_pores(pores: np.ndarray, setting: str = "tuned") -> float:
    """k along x in pixels², between walls, by Crouzeix-Raviart elements. On one rank.

    ``pores`` is a mask [y, x] with row 0 at the top, and ``setting`` one of ``Monolithic``. With
    ν = 1 and a pressure that drops by 1 a pixel, k is the inflow over the height of the image.
    """
    rows, columns = pores.shape
    domain = _triangles(_joining_the_ends(pores[::-1]))
    solver = Monolithic(
        domain, lambda x: 1 + 0 * x[0], is_open=lambda x: x[0] % columns == 0, setting=setting
    )
    inlet = ufl.conditional(ufl.SpatialCoordinate(domain)[0] < 1e-9, 1.0, 0.0)
    velocity, _ = solver.solve(lambda x, v: columns * inlet * v[0] * ufl.ds)
    return fem.assemble_scalar(fem.form(inlet * velocity[0] * ufl.ds)) / rows


def _joining_the_ends(pores: np.ndarray) -> np.ndarray:
    """The mask of the pores that reach both the first and the last column."""
    labels = scipy.ndimage.label(pores)[0]
    return np.isin(labels, np.intersect1d(labels[:, 0], labels[:, -1])) & pores


def _triangles(pixels: np.ndarray) -> mesh.Mesh:
    """Two triangles for each pixel of a mask [y, x] whose row 0 is at the bottom."""
    stride = pixels.shape[1] + 1  # The vertices in a row.
    y, x = np.nonzero(pixels)
    corners = np.array([[0, 1, stride + 1], [0, stride, stride + 1]])
    used, cells = np.unique((y * stride + x)[:, None, None] + corners, return_inverse=True)
    points = np.column_stack([used % stride, used // stride]).astype(float)
    element = mesh.create_unit_square(MPI.COMM_WORLD, 1, 1).ufl_domain().ufl_coordinate_element()
    return mesh.create_mesh(MPI.COMM_WORLD, cells.reshape(-1, 3), element, points)
