"""Voxel sizes that a file states, but that may not be the sample's."""

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import lodstokes as ls
from tests.helpers import volume_writers as writers
from tests.helpers.images import DUCT, SIZE, SLIT, VOLUME, k_of


def test_resolution_of_pictures(tmp_path):
    for name in ("a.png", "a.tif"):
        Image.fromarray(SLIT).save(tmp_path / name, dpi=(300, 300))
        assert ls.read_raster(tmp_path / name).voxel_size is None
        Image.fromarray(SLIT).save(tmp_path / name, dpi=(12700, 6350))
        assert ls.read_raster(tmp_path / name).voxel_size == (2e-6, 4e-6)
    tifffile.imwrite(tmp_path / "b.tif", DUCT, resolution=(5000, 5000), resolutionunit="CENTIMETER")
    with pytest.warns(ls.InputWarning, match="distance of the slices"):
        ls.permeability(tmp_path / "b.tif", 255, None, "x")
    ls.permeability(tmp_path / "b.tif", 255, (2e-6, 2e-6, 5e-6), "x")


def test_sizes_that_programs_make_up(tmp_path):
    options = {"imagej": True, "resolution": (72, 72), "metadata": {"unit": "inch"}}
    tifffile.imwrite(tmp_path / "a.tif", SLIT, **options)
    assert ls.read_raster(tmp_path / "a.tif").voxel_size is None
    image = nibabel.Nifti1Image(DUCT.T, np.eye(4))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, tmp_path / "a.img")
    with pytest.warns(ls.InputWarning, match="exactly 1 mm"):
        ls.permeability(tmp_path / "a.img", 255, None, "x")


def test_a_spacing_in_an_unknown_unit_is_not_taken_for_metres(tmp_path):
    raster = ls.read_raster(writers.vti(tmp_path, VOLUME, 1e6 * SIZE))
    assert raster.voxel_size is None
    assert k_of(raster) == pytest.approx(k_of(VOLUME, voxel_size=(1, 1.5, 2)), rel=3e-4)
    with pytest.warns(ls.InputWarning, match="says 2 × 3 × 4"):
        k_of(raster, voxel_size=2e-6)
    assert k_of(raster, voxel_size=SIZE) / k_of(VOLUME, voxel_size=SIZE) == pytest.approx(1, 3e-4)
