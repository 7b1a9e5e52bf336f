"""The specific surface of a sample, against exact areas."""

import math
import tracemalloc

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.samples.labels import Labels
from tests.helpers import smooth_media
from tests.helpers.samples import specimen_of

EDGES = np.array([2.0, 3.0, 5.0])


def sample(image, sides="wall", region=None, **labels):
    """The tests that use this need no solve."""
    labels = Labels(solid=1, pore=0, **labels)
    setting = {"sides": sides, "region": region, "extent": "whole", "mirror": False}
    return specimen_of(image, labels, EDGES[: image.ndim], **setting).material


def exactly(value):
    return pytest.approx(value, rel=1e-12, abs=0)


def box_area(counts):
    lengths = counts * EDGES[: len(counts)]
    return 2 * (lengths.prod() / lengths).sum()


def volume(image):
    return image.size * EDGES[: image.ndim].prod()


@pytest.mark.parametrize("sides", ["wall", "slip", "periodic"])
def test_a_closed_box_with_unequal_edges(dim, sides):
    image = np.ones((7, 6, 5)[-dim:])
    image[np.s_[1:5, 1:3, 1:2][-dim:]] = 0
    result = ls.permeability(image, 1, EDGES[:dim], sides=sides)
    assert result.specific_surface == exactly(box_area((1, 2, 4)[:dim]) / volume(image))


@pytest.mark.parametrize(("sides", "share"), [("wall", 0.5), ("slip", 0.5), ("periodic", 1)])
def test_only_periodic_sides_wrap_around(dim, sides, share):
    image = np.zeros((7, 6, 5)[-dim:])
    image[np.s_[:4, :2, :1][-dim:]] = 1
    exact = share * box_area((1, 2, 4)[:dim]) / volume(image)
    assert sample(image, sides).specific_surface == exactly(exact)
    assert sample(1 - image, sides).specific_surface == exactly(exact)


@pytest.mark.parametrize("sides", ["wall", "periodic"])
def test_one_phase_has_no_surface(dim, sides):
    for value in (0, 1):
        assert sample(np.full((3,) * dim, value), sides).specific_surface == 0


@pytest.mark.parametrize(
    ("layers", "walls", "periodic_walls"),
    [
        ([0, 1], 1, 2),
        ([0, 9, 1, 0, 1, 9], 2, 2),
        ([1, 0, 0, 9], 1, 1),
        ([0, 2, 3, 1, 0, 0, 3], 3, 4),
        ([0, 9, 2, 1], 0, 1),
    ],
)
def test_layers_with_microporous_and_outside_voxels(dim, layers, walls, periodic_walls):
    """2 and 3 are microporous, and 9 is outside. Across the layers, the image is one voxel wide."""
    porous = {label: 0.1 for label in (2, 3) if label in layers}
    labels = {"porous": porous, "outside": 9 if 9 in layers else None}
    for axis in range(dim):
        image = np.moveaxis(np.array(layers, ndmin=dim), -1, dim - 1 - axis)
        length = EDGES[axis] * np.count_nonzero(image != 9)
        for sides, count in (("wall", walls), ("periodic", periodic_walls)):
            assert sample(image, sides, **labels).specific_surface == exactly(count / length)


def test_a_crop_wraps_around_its_own_sides():
    image = np.array([[1, 0, 1, 1, 0, 1]] * 2)
    assert sample(image, "periodic", {"x": (1, 4)}).specific_surface == exactly(2 / (3 * EDGES[0]))


def test_a_staircase_overrates_a_ball(dim):
    centres = (np.indices((44,) * dim) - 21.5).T
    image = np.linalg.norm(centres, axis=-1) > 20
    smooth, factor = (2 * math.pi * 20, 4 / math.pi) if dim == 2 else (4 * math.pi * 20**2, 1.5)
    surface = ls.permeability(image, 1, surface="voxels").specific_surface
    assert surface * image.size == pytest.approx(factor * smooth, rel=0.01)


@pytest.mark.parametrize("radius", [7.3, 12, 20.6])
@pytest.mark.parametrize("edges", [(1, 1, 1), (0.5, 1, 1), (1, 1 / 3, 0.5)])
@pytest.mark.parametrize("solid", [0, 1])
def test_a_ball_has_its_smooth_area(dim, radius, edges, solid):
    counts = np.round(44 / np.array(edges[:dim])).astype(int)
    squares = sum((44 * x - 21.83) ** 2 for x in smooth_media.centres(counts))
    ball = specimen_of(squares < radius**2, Labels(solid), 44 / counts).material
    exact = 2 * math.pi * radius if dim == 2 else 4 * math.pi * radius**2
    assert ball.specific_surface * 44**dim == pytest.approx(exact, rel=0.03)


def test_a_large_chequerboard_is_counted_whole_in_little_memory(dim):
    count = 2800 if dim == 2 else 200
    image = np.tile((np.indices((2,) * dim).sum(axis=0) % 2).astype(np.uint8), (count // 2,) * dim)
    for sides, share in (("wall", 1 - 1 / count), ("periodic", 1)):
        large = sample(image, sides)
        tracemalloc.start()
        try:
            surface, peak = large.specific_surface, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert surface == exactly(share * (1 / EDGES[:dim]).sum())
        assert peak < image.size / 4
