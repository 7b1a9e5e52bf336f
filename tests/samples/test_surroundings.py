"""Air, frames and empty layers around a sample are left out, and nothing else is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.samples.labels import OUTSIDE
from lodstokes.support import slabs
from tests.helpers import smooth_media
from tests.helpers.marks import slow
from tests.helpers.samples import ball, specimen_of
from tests.helpers.smooth_noise import rock

Y, X = np.mgrid[:40, :40] - 19.5
OUTLINES = {
    "round": np.hypot(X, Y) < 18,
    "cut by the image": np.hypot(X, Y) < 22,
    "ellipse": np.hypot(X / 19, Y / 15) < 1,
    "square": (abs(X) < 17) & (abs(Y) < 17),
    "turned square": (abs(X + 0.2 * Y) < 15) & (abs(Y - 0.2 * X) < 15),
    "hexagon": (abs(Y) < 16) & (abs(X) + 0.58 * abs(Y) < 18.5),
}


def porous(dim, seed=0):
    return rock((72, 80), seed, 0.7) if dim == 2 else rock((20, 22, 24), seed, 0.4, 1.2)


def along_x(widths, dim):
    return [(0, 0)] * (dim - 1) + [widths]


def left_out(image, match, **options):
    with pytest.warns(ls.InputWarning, match=f"Left out.*{match}.*sample='whole'"):
        return ls.permeability(image, 1, **options)


@pytest.mark.parametrize("filler", [0, 1], ids=["air", "holder"])
@pytest.mark.parametrize("name", OUTLINES)
@pytest.mark.parametrize("axis", range(3))
def test_a_core_of_any_outline_is_found_exactly(name, filler, axis):
    inside = np.moveaxis(np.broadcast_to(OUTLINES[name], (48, 40, 40)), 0, axis)
    core = rock(inside.shape, axis, 0.35 + 0.3 * filler, 1.2)
    material = specimen_of(np.where(inside, core, filler)).material
    assert material.inside == inside.sum()
    assert np.array_equal(material.rows != OUTSIDE, inside[material.crop])


@pytest.mark.parametrize("name", ["ellipse", *slow("square")])
def test_a_core_in_air_has_the_k_of_a_masked_one_and_a_k_across(name):
    core, inside = rock((24, 40, 40), 0, 0.35, 1.2), OUTLINES[name]
    masked = ls.permeability(np.where(inside, core, 2), 1, axes="z", outside=2)
    found = left_out(core * inside, "air|empty", keep_solutions=True)
    assert found.porosity == masked.porosity
    assert found.permeability["z"] == masked.permeability["z"]
    across = found.solutions["x"].flow.sample
    rows, columns = across.crop[1:]
    part = core[:, rows, columns.start + across.inlets[0] : columns.stop - across.inlets[1]]
    assert part.size > 0.55 * 24 * inside.sum()
    expected = ls.permeability(part, 1, axes="x").permeability["x"]
    assert found.permeability["x"] == pytest.approx(expected, rel=0.1)  # Inlets cost a little.
    whole = ls.permeability(core * inside, 1, axes="z", sample="whole")
    assert whole.permeability["z"] > 10 * found.permeability["z"]


def test_a_gap_in_a_holder_in_air():
    radii = np.hypot(*(np.mgrid[:60, :60] - 29.5))
    core = rock((40, 60, 60), 0, 0.35, 1.2)
    image = np.select([radii < 20, radii < 22, radii < 26], [core, 0 * core, 0 * core + 1])
    assert specimen_of(image).material.inside == 40 * (radii < 20).sum()


def test_a_tilted_core_keeps_no_gap():
    z, y, x = np.indices((64, 48, 48)) - 23.5
    inside = np.hypot(x - 0.08 * z, y) < 19
    sample = specimen_of(rock(inside.shape, 0, 0.3, 1.2) * inside).along(2)
    is_kept = sample.rows != OUTSIDE
    assert inside[sample.crop][is_kept].all()
    assert is_kept.sum() > 0.95 * inside.sum()


def test_a_round_lump_is_solved_on_the_largest_box_within_it(dim):
    edge = 160 if dim == 2 else 48
    inside = ball(edge, dim, 0.7 if dim == 2 else 0.45)
    lump = rock(inside.shape, 1, 0.35, 1.2)
    specimen = specimen_of(lump * inside)
    (sample,) = specimen.samples
    assert specimen.material.porosity == pytest.approx(1 - lump[inside].mean(), abs=0.02)
    assert inside[sample.crop].all()
    assert sample.phases.size > 0.85 * (2 / np.pi if dim == 2 else 0.368) * inside.sum()


@pytest.mark.parametrize("method", ["iterative", "multiscale"])
@pytest.mark.parametrize("sides", ["slip", "wall"])
@pytest.mark.parametrize("widths", [(6, 6), (0, 9)])
@pytest.mark.slow_in_3d
def test_empty_layers_are_inlets_along_their_axis_and_nothing_across(dim, widths, sides, method):
    image, options = porous(dim), {"sides": sides, "method": method, "axes": "xy"}
    bare = ls.permeability(image, 1, **options)
    padded = np.pad(image, along_x(widths, dim))
    found = left_out(padded, f"{sum(widths)} empty layers", keep_solutions=True, **options)
    assert (found.porosity, found.specific_surface) == (bare.porosity, bare.specific_surface)
    assert found.permeability["y"] == bare.permeability["y"]
    assert 0.9 < found.permeability["x"] / bare.permeability["x"] < 1  # Entering costs a little.
    assert found.tortuosity == pytest.approx(bare.tortuosity, rel=0.03)
    assert found.solutions["x"].flow.sample.phases.shape == padded.shape


@pytest.mark.parametrize("sides", ["wall", "slip", "periodic"])
def test_the_length_of_the_inlets_does_not_matter(sides):
    """Between walls they take much of the pressure drop, since the sample is so open."""
    bed = np.tile(np.pad(np.ones((2, 2), np.uint8), 2), (3, 8))
    short, long = (
        left_out(np.pad(bed, along_x(n, 2)), "empty", axes="x", sides=sides, tolerance=1e-5)
        for n in ((20, 20), (20, 150))
    )
    assert long.permeability == pytest.approx(short.permeability, rel=1e-3)
    assert short.porosity == 1 - bed.mean()


def test_a_thin_filter_between_empty_layers():
    plate = np.tile(1 - np.pad(np.ones((3, 4, 4), np.uint8), [(0, 0), (2, 2), (2, 2)]), (1, 2, 2))
    found = left_out(np.pad(plate, [(8, 8), (0, 0), (0, 0)]), "16 empty", axes="z")
    # Poiseuille's resistance of a square hole, and Sampson's of a round one with its area.
    resistance = 3 / (0.03514 * 4**4) + 3 / (4 / np.sqrt(np.pi)) ** 3
    assert found.porosity == 0.25
    assert found.permeability["z"] == pytest.approx(3 / resistance / 64, rel=0.1)


@pytest.mark.parametrize("is_inlet_framed", [False, True])
def test_a_solid_frame_with_and_without_inlets(dim, is_inlet_framed):
    image, frame = porous(dim), [(3, 2)] * (dim - 1) + [(0, 0)]
    bare = ls.permeability(image, 1, axes="x")
    found = left_out(np.pad(image, frame, constant_values=1), "5 solid layers", axes="x")
    assert (found.porosity, found.permeability) == (bare.porosity, bare.permeability)
    pads = [(along_x((5, 5), dim), 0), (frame, 1)][:: 1 if is_inlet_framed else -1]
    both = image
    for widths, filler in pads:
        both = np.pad(both, widths, constant_values=filler)
    sample = specimen_of(both).along(0)
    assert sample.inlets == (5, 5)
    assert np.array_equal(sample.rows != 0, np.pad(image, along_x((5, 5), dim)))


def _particles(dim, count):
    centres = np.random.default_rng(count).uniform(8, 32, (count, dim))
    points = np.moveaxis(np.indices((40,) * dim), 0, -1)
    return (np.linalg.norm(points[..., None, :] - centres, axis=-1) < 3).any(axis=-1)


def _rough_fracture(dim):
    shape = (48,) * dim
    middle = abs(np.indices(shape)[0] - 23.5)
    return middle + 6 * smooth_media.field(dim, 0, 6, 0)(shape) * 30 > 8


def _constriction(dim):
    image = np.zeros((8,) * (dim - 1) + (32,), np.uint8)
    image[..., 8:24] = 1
    image[(slice(3, 5),) * (dim - 1)] = 0
    return image


KEPT = {
    "duct": lambda d: np.pad(np.zeros((10,) * d), [(2, 2)] * (d - 1) + [(0, 0)], constant_values=1),
    "slit": lambda d: np.pad(np.zeros((8,) * d), [(3, 3)] + [(0, 0)] * (d - 1), constant_values=1),
    "pipe": lambda d: np.stack([~ball(24, 2, 0.5)] * 6)[:, (slice(None), 12)[d == 2]],
    "cavity": lambda d: ~ball(32, d, 0.3),
    "ball": lambda d: ball(32, d, 0.3),
    "array of balls": lambda d: np.tile(ball(12, d, 0.2), (4,) * d),
    "array of boxes": lambda d: np.tile(np.pad(np.ones((4,) * d), (0, 4)), (4,) * d),
    "row of boxes": lambda d: np.tile(np.pad(np.ones((4,) * d), 2), (1,) * (d - 1) + (5,)),
    "bundle of ducts": lambda d: np.tile(1 - np.pad(np.ones((4, 4)), 1), (4, 4, 4)[-d:]),
    "pillars between plates": lambda d: np.pad(
        np.tile(ball(10, 2, 0.3), (4, 4, 4)), [(1, 1), (0, 0), (0, 0)], constant_values=1
    )[:, (slice(None), 5)[d == 2]],
    "three particles": lambda d: _particles(d, 3),
    "eight particles": lambda d: _particles(d, 8),
    "rough fracture": _rough_fracture,
    "constriction": _constriction,
}


@pytest.mark.parametrize("name", KEPT)
def test_what_is_no_porous_sample_keeps_its_image(dim, name):
    image = KEPT[name](dim).astype(np.uint8)
    specimen = specimen_of(image)
    assert specimen.left_out == ()
    assert specimen.material.inside == image.size


@settings(max_examples=60)
@given(st.sampled_from([2, 3]), st.integers(0, 999), st.floats(0.08, 0.95), st.floats(1, 4))
def test_a_plain_rock_loses_nothing(dim, seed, porosity, width):
    image = rock((128, 128) if dim == 2 else (32, 32, 32), seed, porosity, width)
    assert specimen_of(image).left_out == ()


def test_slabs_do_not_matter(monkeypatch):
    image = np.pad(rock((24, 40, 40), 0, 0.35, 1.2) * OUTLINES["ellipse"], [(4, 0), (0, 0), (0, 0)])
    expected = specimen_of(image)
    monkeypatch.setattr(slabs, "_LARGE", 16)
    monkeypatch.setattr(slabs, "_SLAB", 16)
    found = specimen_of(image)
    assert found.left_out == expected.left_out
    assert found.along(2).inlets == (4, 0)
    assert np.array_equal(found.along(2).phases, expected.along(2).phases)


def test_the_command_line_reports_it_and_shows_the_images_own_indices(command, tmp_path):
    image = porous(2)
    np.save(tmp_path / "v.npy", np.pad(image, [(4, 1), (0, 0)], constant_values=1))
    words = tmp_path / "v.npy", "--solid=1", "--voxel-size=1um"
    view = "--axis=x", "--view=y=4:10", "--fields", tmp_path / "v.vti", "--subsamples=36"
    found, text = command("permeability", *words, *view)
    assert found["left_out"] == ["5 solid layers at the ends of y"]
    assert "Left out          5 solid layers" in text
    assert np.array_equal(ls.read_raster(tmp_path / "v.vti", array="solid").array[::-1], image[:6])
    assert found["subsamples"]["36"]["porosity"][0][0] == pytest.approx(1 - image[:36, :36].mean())
    assert command("inspect", *words)[0]["segmentations"][0]["left_out"] == found["left_out"]
    whole, _ = command("permeability", *words, "--sample", "whole")
    assert (whole["left_out"], whole["percolates"]["y"]) == ([], False)
