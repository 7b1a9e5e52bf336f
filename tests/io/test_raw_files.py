"""Raw files, whose shape comes from the user, the file's name or the data."""

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.io.volumes.folding import smoothest_shape
from lodstokes.support.exceptions import MissingReadOption
from tests.helpers.images import DUCT, LAYERS


@settings(max_examples=40)
@given(st.lists(st.integers(8, 30), min_size=2, max_size=3), st.integers(0, 99), st.randoms())
def test_the_data_show_their_shape(shape, seed, random):
    noise = np.random.default_rng(seed).normal(size=shape)
    values = scipy.ndimage.gaussian_filter(noise, 2).ravel()
    shape, shuffled = tuple(shape), tuple(random.sample(shape, len(shape)))
    assert smoothest_shape(values, shape) == shape
    assert smoothest_shape(values, shuffled) in (shape, shuffled)
    if min(abs(a - b) for i, a in enumerate(shape) for b in shape[:i]) > 3 and len(shape) == 2:
        assert smoothest_shape(values, shuffled) == shape
    for plain in (noise, np.indices(shape)[0] % 2, np.indices(shape)[-1] < 3):
        assert smoothest_shape(plain.ravel(), shape) == shape


def test_raw_files_say_what_would_fit(tmp_path):
    DUCT.astype("u2").tofile(tmp_path / "duct_12_8_6.raw")
    with pytest.raises(ls.InputError, match="--dtype uint16"):
        ls.read_raster(tmp_path / "duct_12_8_6.raw")
    assert np.array_equal(ls.read_raster(tmp_path / "duct_12_8_6.raw", dtype="uint16").array, DUCT)
    DUCT.tofile(tmp_path / "duct_6x8x12.raw")
    assert np.array_equal(ls.read_raster(tmp_path / "duct_6x8x12.raw").array, DUCT)
    (tmp_path / "empty_3x4.raw").write_bytes(bytes(12))
    with pytest.warns(ls.InputWarning, match="x=3,y=4"):
        ls.read_raster(tmp_path / "empty_3x4.raw")


def test_read_raster_for_a_raw_file(tmp_path):
    LAYERS.tofile(tmp_path / "layers.raw")
    with pytest.raises(ls.InputError, match=r"--shape x=NX,y=NY.*read_raster"):
        ls.permeability(tmp_path / "layers.raw", pore=85)
    assert np.array_equal(ls.read_raster(tmp_path / "layers.raw", "x=32,y=32").array, LAYERS)


def test_a_missing_option_is_traced_to_the_function_that_takes_it(tmp_path):
    path = tmp_path / "duct.raw"
    DUCT.astype("u1").tofile(path)
    with pytest.raises(MissingReadOption, match="--shape"):
        ls.read_raster(path)
    with pytest.raises(ls.InputError, match="Give such options to read_raster"):
        ls.permeability(path, solid=1)
