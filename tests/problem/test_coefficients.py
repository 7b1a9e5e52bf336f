"""The warnings of coefficients that the grid or the arithmetic cannot resolve."""

import warnings

import numpy as np
import pytest

import lodstokes as ls


def test_unresolved_raster_warns(dim):
    image = ls.Raster(1 + np.random.default_rng(0).uniform(size=(5, 7, 11)[-dim:]))
    with pytest.warns(ls.ResolutionWarning, match="does not resolve"):
        ls.StokesProblem(ls.box((2,) * dim, 2), image, stress="gradient")
    with warnings.catch_warnings(action="error"):
        fitted = ls.StokesProblem(
            ls.pixel_box(image.array.shape[::-1], 2), image, stress="gradient"
        )
    volumes = fitted.mesh.tessellation.volumes / fitted.mesh.fine_per_cell
    assert volumes @ fitted.viscosity.sum(axis=1) == pytest.approx(image.array.sum())


@pytest.mark.parametrize(("contrast", "warnings"), [(1e10, 0), (1e14, 2), (1e-14, 2)])
def test_a_contrast_beyond_rounding_is_reported(dim, contrast, warnings, caplog):
    grid = ls.box((2,) * dim, 1)
    ls.StokesProblem(grid, lambda x: np.where(x[0] < 0.5, contrast, 1), stress="gradient").changed(
        drag=1
    )
    assert caplog.text.count("rounding may spoil") == warnings


def test_a_pixel_box_for_an_unresolved_raster():
    raster = ls.Raster(1 + np.arange(15).reshape(3, 5))
    with pytest.warns(ls.ResolutionWarning, match="pixel_box"):
        ls.StokesProblem(ls.box((2, 2), 1), raster, stress="gradient")
    problem = ls.StokesProblem(ls.pixel_box((5, 3), 1), raster, stress="gradient")
    assert problem.mesh.tessellation.volumes @ problem.viscosity.mean(axis=1) == pytest.approx(120)
