"""The voxel element against exact flows, the literature and plain DOLFINx."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from tests.helpers.samples import (
    BOXES,
    CYLINDER_RESISTANCES,
    ball,
    conforming_k,
    k_along_x,
    layered_k,
    rock,
    subdivided,
)

TIGHT = {"tolerance": 1e-7}
ACCURACIES = ("draft", "standard", "high")


@pytest.mark.parametrize("width", range(1, 9))
def test_slits_are_exact(dim, width):
    image = np.pad(np.zeros((width, 3)), [(1, 2), (0, 0)], constant_values=1)
    image = image if dim == 2 else np.stack([image] * 2)
    exact = width**3 / 12 / (width + 3)
    for sides, accuracy in (("slip", "draft"), ("periodic", "standard"), ("slip", "high")):
        found = k_along_x(image, sides=sides, accuracy=accuracy, **TIGHT)
        assert found == pytest.approx(exact, rel=1e-6)


def test_slit_of_voxels_that_are_no_cubes(dim):
    size = (2e-6, 3e-6, 5e-6)[:dim]
    image = np.zeros((2, 4, 3)[-dim:])
    image[..., [0, -1], :] = 1
    found = k_along_x(image, voxel_size=size, sides="slip", **TIGHT)
    assert found == pytest.approx(6e-6**3 / 12 / 12e-6, rel=1e-6, abs=0)


@pytest.mark.parametrize(("accuracy", "bound"), [("standard", 7e-3), ("high", 2e-4)])
@pytest.mark.parametrize("voxels", [1, 2, 4, 8])
def test_square_duct(voxels, accuracy, bound):
    duct = np.zeros((voxels, voxels, 2))
    found = k_along_x(duct, voxel_size=1 / voxels, accuracy=accuracy, **TIGHT)
    assert found == pytest.approx(0.0351442537, rel=bound)


@pytest.mark.slow
def test_rough_sample_is_bracketed(dim):
    """Conforming elements rise to the exact k, and the voxel element falls to it."""
    image, levels = (rock((12, 12), 3), (2, 4)) if dim == 2 else (rock((4, 4, 4), 1), (1, 2))
    below = [conforming_k(image, times, degree=6 - dim) for times in levels]
    draft, standard, high = (k_along_x(image, accuracy=name, **BOXES) for name in ACCURACIES)
    finer = k_along_x(subdivided(image, 4), voxel_size=1 / 4, accuracy="high", **BOXES)
    assert below[0] < below[1] < finer < high < standard < draft
    assert finer < (1.005 if dim == 2 else 1.05) * below[1]
    assert high < 1.025 * finer
    assert standard < 1.08 * finer
    estimate = ls.permeability(image, 1, axes="x", **BOXES).discretization_error["x"]
    assert 0.5 * (standard / finer - 1) < estimate < 0.15  # Noise is rougher than rock.


@pytest.mark.parametrize(("fraction", "resistance"), list(CYLINDER_RESISTANCES.items()))
def test_square_array_of_cylinders(fraction, resistance):
    """Sangani and Acrivos (1982). The staircase is 1 to 2 % tighter than the circle."""
    result = ls.permeability(ball(256, 2, fraction), 1, 1 / 256, sides="periodic", surface="voxels")
    assert result.tensor * resistance == pytest.approx(np.eye(2), abs=0.02)


@pytest.mark.slow
def test_spheres_converge_to_zick_and_homsy():
    """A staircase reaches the sphere at first order. At 12³ its volume is still 3.5 % short."""
    found = np.array(
        [
            k_along_x(ball(n, 3, 0.216), voxel_size=1 / n, sides="periodic", surface="voxels")
            for n in (24, 48, 96)
        ]
    )
    errors = np.abs(found / 0.01915 - 1)
    assert (errors[1:] < 0.65 * errors[:-1]).all(), errors
    assert 2 * found[1:] - found[:-1] == pytest.approx(0.01915, rel=0.015)


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("k", [10, 0.1, 1e-2, 1e-4, 1e-8])
def test_fluid_beside_a_microporous_layer(dim, k):
    image = np.zeros((2, 6, 3)[-dim:])
    image[..., 2:, :] = 2
    if dim == 3:  # Slip sides leave the flow plane, so the walls are part of the image.
        image = np.pad(image, [(0, 0), (1, 1), (0, 0)], constant_values=1)
    options = {"pore": 0, "porous": {2: k}, "sides": "wall" if dim == 2 else "slip"}
    found = k_along_x(image, **options, **TIGHT) * image.shape[-2] / 6
    assert found == pytest.approx(layered_k(2, 4, k), rel=1e-3)


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("k", [1, 1e-6, 1e-14])
def test_microporous_layers_in_series(dim, k):
    image = np.broadcast_to([0, 0, 2, 2, 3, 0, 0], (2, 3, 7)[-dim:])
    found = k_along_x(image, pore=0, porous={2: k, 3: k / 50}, sides="slip")
    assert found == pytest.approx(7 / (2 / k + 50 / k), rel=2e-4, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("surface", ["smooth", "voxels"])
def test_a_closing_phase_becomes_solid(dim, surface):
    options = {"surface": surface, "accuracy": "standard", "sides": "wall"}
    image = rock((24, 24) if dim == 2 else (8, 8, 8), 3)
    results = [
        ls.permeability(image, pore=0, porous={1: k}, axes="x", **options)
        for k in (1e-2, 1e-4, 1e-6, 1e-12)
    ]
    excess = (
        np.array([result.permeability["x"] for result in results]) / k_along_x(image, **options) - 1
    )
    assert excess[0] > excess[1] > excess[2]
    assert np.abs(excess[2:]).max() < 0.01
    assert max(result.iterations["x"] for result in results) < 60


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.sampled_from([(9, 7), (4, 5, 3)]),
    st.integers(0, 99),
    st.sampled_from(["wall", "slip", "periodic"]),
    st.sampled_from(ACCURACIES),
    st.booleans(),
    st.sampled_from(["smooth", "voxels"]),
)
def test_mirroring_and_swapping_axes(shape, seed, sides, accuracy, microporous, surface):
    random, dim = np.random.default_rng(seed), len(shape)
    image = rock(shape, seed, 0.25) + 2 * microporous * rock(shape, seed + 1, 0.2)
    options = {"pore": 0, "porous": {2: 0.03} if 2 in image else None, "sides": sides}
    options |= {"surface": surface, "sample": "whole", "mirror": False}
    size, order = random.choice([1.0, 1.0, 1.5], dim), random.permutation(dim)
    moved = np.flip(image, np.flatnonzero(random.integers(2, size=dim))).transpose(order)

    def by_array_axis(array, edges):
        result = ls.permeability(array, None, edges[::-1], accuracy=accuracy, **options, **TIGHT)
        return np.array(list(result.permeability.values()))[::-1]

    assert by_array_axis(moved, size[order]) == pytest.approx(
        by_array_axis(image, size)[order], rel=1e-9
    )


def test_tensor_of_slanted_channels(dim):
    y, x = np.indices((16, 16))
    image = (x + y) % 8 < 3  # Row 0 is at the top, so these channels rise to the right.
    tensor = ls.permeability(
        image if dim == 2 else image[None], 1, sides="periodic", surface="voxels"
    ).tensor
    assert tensor[:2, :2] == pytest.approx(np.full((2, 2), tensor[0, 0]), rel=1e-3)
    width = 5 / math.sqrt(2)  # The staircase narrows the smooth channel by less than a pixel.
    assert (width - 1) ** 3 < 24 * 8 / math.sqrt(2) * tensor[0, 0] < width**3
    if dim == 3:
        assert tensor[2, :2] == pytest.approx([0, 0], abs=1e-4 * tensor[2, 2])


def test_long_voxels_give_the_k_of_repeated_ones(dim):
    image = rock((10, 12) if dim == 2 else (4, 6, 6), 5, 0.25)
    long = k_along_x(image, voxel_size=(1, 1, 2)[-dim:], accuracy="high", **BOXES)
    assert long == pytest.approx(
        k_along_x(image.repeat(2, axis=0), accuracy="high", **BOXES), rel=0.01
    )


def test_steps_hardly_grow_with_the_sample(dim):
    """Without the first guesses, the small samples take 18 to 21."""
    sizes = (48, 384) if dim == 2 else (12, 40)
    small, large = (
        ls.permeability(rock((n,) * dim, 0, grain=2), 1, axes="x", **BOXES) for n in sizes
    )
    assert 0 < large.iterations["x"] < small.iterations["x"] + 8 < 25
