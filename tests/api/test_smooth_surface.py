"""The default k, its stated error and its sensitivity, against smooth truth and true boxes."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers import smooth_media as media
from tests.helpers.marks import slow
from tests.helpers.samples import CYLINDER_RESISTANCES, SPHERE_ARRAYS, ball, k_along_x, subdivided


def periodic(image, **options):
    return ls.permeability(image, 1, axes="x", sides="periodic", **options)


def assert_meets(result, k, bound=0.04):
    error = abs(result.permeability["x"] / k - 1)
    assert error < bound
    assert error < result.discretization_error["x"]


@pytest.mark.parametrize("fraction", SPHERE_ARRAYS)
def test_zick_and_homsys_spheres(fraction):
    assert_meets(periodic(ball(24, 3, fraction)), SPHERE_ARRAYS[fraction] * 24**2)


@pytest.mark.parametrize(("fraction", "resistance"), list(CYLINDER_RESISTANCES.items()))
@pytest.mark.parametrize("accuracy", ["draft", "standard", "high"])
def test_sangani_and_acrivos_cylinders(fraction, resistance, accuracy):
    """The circle lies anywhere among the pixels, and has its true area."""
    level = media.overlapping_balls(2, 0, 1, 0)((64, 64))
    assert_meets(
        periodic(level < np.quantile(level, fraction), accuracy=accuracy), 64**2 / resistance
    )


@pytest.mark.parametrize(
    ("family", "edge", "make"),
    [
        ("touching grains", 56, media.image),
        ("gyroid", 20, media.image),
        ("discs", 320, media.image),
        ("discs", 320, media.scanned),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in (
                ("compacted grains", 72, media.image),
                ("open fibres", 64, media.image),
                ("dense fibres", 56, media.image),
                ("ellipsoids", 64, media.image),
                ("ellipses", 320, media.image),
                ("touching grains", 56, media.scanned),
            )
        ),
    ],
)
def test_media_meet_the_k_of_far_finer_images(family, edge, make):
    medium, dim = media.medium_of(family, 101)
    assert_meets(periodic(make(medium, dim, edge)), media.converged_k(family, 101) * edge**2)


@pytest.mark.parametrize("counts", [(640, 320), (320, 960), *slow((96, 96, 48))], ids=str)
def test_unequal_voxels(counts):
    family = "discs" if len(counts) == 2 else "touching grains"
    image = media.medium_of(family, 101)[0](counts) < 0
    found = periodic(image, voxel_size=1e-3 / np.array(counts))
    assert_meets(found, 1e-6 * media.converged_k(family, 101), 0.07)


def test_the_stated_error_sees_the_lost_rims_of_a_foam():
    image = media.image(media.medium_of("packed foam", 101)[0], 3, 41)
    assert_meets(periodic(image), media.converged_k("packed foam", 101) * 41**2, 0.25)


@pytest.mark.parametrize(
    "normal", [(1, 1), (1, 2), (2, 5), (1, 1, 1), (1, 1, 2), (1, 2, 3)], ids=str
)
def test_tilted_slits_of_four_voxels(normal):
    image, k = media.tilted_slits(normal, 4)
    tensor = ls.permeability(image, 1, sides="periodic").tensor
    assert np.linalg.eigvalsh(tensor)[1:] == pytest.approx(k, rel=0.06)


@pytest.mark.parametrize("voxels", [2, 3, 4, 8])
@pytest.mark.parametrize("long", [1, 2])
def test_a_square_duct_stays_square(voxels, long):
    duct = np.pad(np.zeros((voxels, long * voxels, 2)), [(1, 1), (1, 1), (0, 0)], constant_values=1)
    result = ls.permeability(duct, 1, (1, 1, long), "x")
    assert_meets(result, 0.0351442537 * (long * voxels) ** 2 * result.porosity, 0.03)


@pytest.mark.parametrize("period", [6, 8, 12])
@pytest.mark.slow_in_3d
def test_boxes_keep_their_corners(dim, period):
    boxes = np.pad(np.ones((4,) * dim, np.uint8), (0, period - 4))
    options = {"surface": "voxels", "accuracy": "high", "sides": "periodic"}
    coarser, finer = (k_along_x(subdivided(boxes, n), **options) / n**2 for n in (1, 2))
    assert_meets(periodic(boxes), finer + (finer - coarser) / 1.13, 0.03)


@pytest.mark.filterwarnings("ignore:Along x the flow passes channels")
@pytest.mark.parametrize("depth", [0.5, 2, 8])
def test_a_micromodel_with_round_pillars(depth):
    medium = media.grains(2, 5, 12, 0.5, 0.05)
    coarse, fine = (periodic(media.image(medium, 2, 64 * n), depth=depth * n) for n in (1, 6))
    assert_meets(coarse, fine.permeability["x"] / 36, 0.03)


@pytest.mark.parametrize("k", [0.1, 1e-3, 1e-8])
def test_round_microporous_grains(k):
    medium = media.grains(2, 5, 12, 0.5, 0.05)
    coarse, fine = (
        ls.permeability(
            media.image(medium, 2, 64 * n), None, 1, "x", "periodic", pore=0, porous={1: k * n**2}
        )
        for n in (1, 6)
    )
    assert_meets(coarse, fine.permeability["x"] / 36, 0.03)


@pytest.mark.parametrize("surface", ["smooth", "voxels"])
@pytest.mark.parametrize("width", [1, 2, 5])
def test_the_sensitivity_of_a_slit_is_that_of_the_cubic_law(dim, width, surface):
    slit = np.pad(
        np.zeros((width,) + (2,) * (dim - 1)),
        [(2, 2)] + [(0, 0)] * (dim - 1),
        "constant",
        constant_values=1,
    )
    result = ls.permeability(slit, 1, 3e-6, surface=surface, tolerance=1e-6)
    assert result.surface_sensitivity["x"] == pytest.approx(3 * 0.2 / width, rel=1e-4)
    assert result.surface_sensitivity["xyz"[dim - 1]] == 0


def test_the_walls_at_the_sides_are_no_part_of_the_surface():
    assert ls.permeability(np.zeros((4, 4)), 1).surface_sensitivity == {"x": 0, "y": 0}


@pytest.mark.parametrize("options", [{}, {"depth": 1.0}], ids=["grains", "micromodel"])
@pytest.mark.filterwarnings("ignore:Along x the flow passes channels")
def test_the_sensitivity_is_the_change_with_the_grains_radii(options):
    level = media.grains(2, 5, 12, 0.5, 0.05)
    finer = {name: 6 * value for name, value in options.items()}
    wider, narrower = (
        periodic(level((384, 384)) < shift / 64, **finer).permeability["x"] for shift in (-0.2, 0.2)
    )
    found = periodic(media.image(level, 2, 64), **options).surface_sensitivity["x"]
    assert found == pytest.approx(np.log(wider / narrower) / 4, rel=0.2)


def test_the_sensitivity_of_spheres_follows_from_zick_and_homsys_table():
    low, middle, high = (24 * (0.75 * share / np.pi) ** (1 / 3) for share in (0.125, 0.216, 0.343))
    slope = np.log(SPHERE_ARRAYS[0.125] / SPHERE_ARRAYS[0.343]) / (high - low)
    assert middle == pytest.approx((low + high) / 2)
    assert periodic(ball(24, 3, 0.216)).surface_sensitivity["x"] == pytest.approx(slope / 10, 0.2)


def test_the_default_sides_give_the_k_of_an_open_material():
    mat = np.tile(ball(32, 2, 0.05), (3, 3))
    assert k_along_x(mat) == pytest.approx(k_along_x(mat, sides="periodic"), rel=0.01)
    assert k_along_x(mat, sides="wall") < 0.8 * k_along_x(mat)
