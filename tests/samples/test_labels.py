"""Which voxels are pores: labels, thresholds, crops, the outside, and colours."""

import zipfile

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.samples.labels import solid_mask
from tests.helpers.images import GREY, SLIT, SLIT_K, SOLID
from tests.helpers.samples import k_along_x


def test_labels_crops_and_paths_name_the_same_sample(image, tmp_path):
    expected = pytest.approx(k_along_x(image), rel=1e-12)
    labels = 10 * image + np.random.default_rng(0).integers(2, size=image.shape)
    assert k_along_x(labels, solid=[10, 11]) == expected
    assert k_along_x(labels, pore=(0, 1)) == expected
    region = {name: (2, n + 2) for name, n in zip("xyz", image.shape[::-1], strict=False)}
    assert k_along_x(np.pad(image, (2, 3), "wrap"), region=region) == expected
    np.save(tmp_path / "rock.npy", image)
    with zipfile.ZipFile(tmp_path / "rock.zip", "w") as archive:
        archive.write(tmp_path / "rock.npy", "../scan/rock.npy")
    assert k_along_x(tmp_path / "rock.npy") == k_along_x(str(tmp_path / "rock.zip")) == expected


def test_the_outside_counts_in_neither_porosity_nor_area(image):
    framed = np.pad(image, [(2, 1)] * (image.ndim - 1) + [(0, 0)], constant_values=9)
    bare, core = ls.permeability(image, 1, axes="x"), ls.permeability(framed, 1, 1, "x", outside=9)
    assert core.porosity == pytest.approx(1 - image.mean())
    assert core.permeability == pytest.approx(bare.permeability, rel=1e-3)


def test_grey_levels_need_a_threshold():
    image = ls.Raster([[0, 100], [200, 255]])
    with pytest.raises(ls.InputError, match=r"4 values \(0, 100, 200, 255\).*threshold"):
        solid_mask(image, 255)
    assert solid_mask(image, 255, 150).tolist() == [[False, False], [True, True]]
    assert solid_mask(image, 0, 150).tolist() == [[True, True], [False, False]]
    with pytest.raises(ls.InputError, match="holds 0, 255"):
        solid_mask(ls.Raster(GREY), 1)
    with pytest.raises(ls.InputError, match="parts nothing"):
        solid_mask(ls.Raster(SOLID), 1, 128)


@pytest.mark.parametrize("scale", [np.uint8(1), np.float32(1 / 255)])
@pytest.mark.parametrize("alpha", [[], [0 * SLIT + 255]])
def test_colour_arrays_are_no_volumes(scale, alpha):
    picture = scale * np.dstack([SLIT] * 3 + alpha)
    complaint = pytest.raises if picture.dtype == np.uint8 else pytest.warns
    with complaint((ls.InputError, ls.InputWarning)[complaint is pytest.warns], match="colour"):
        ls.permeability(picture, pore=0, axes="z")
    assert ls.permeability(picture[..., 0], pore=0).permeability["x"] == pytest.approx(SLIT_K, 1e-3)
    assert (
        ls.permeability(picture, None, (1, 1, 1), "y", "wall", pore=0).permeability["y"]
        < SLIT_K / 5
    )
