"""The flow of the multiscale method through an image: probes, norms, files and pictures."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.scans import scan_flows
from tests.helpers.marks import slow
from tests.helpers.result_files import read
from tests.helpers.scans import counting, iterative, multiscale, scan

OPTIONS = {"axes": "x", "keep_solutions": True, "voxel_size": 2e-6, "viscosity": 1e-3}


@pytest.fixture(scope="module", params=[(2, "wall"), *slow((3, "wall"), (2, "periodic"))], ids=str)
def flows(request):
    """The image, its multiscale flow, and its iterated one."""
    dim, sides = request.param
    image = scan(dim, 4, 0.3 if dim == 2 else 0.7, (270, 140) if dim == 2 else (17, 18, 21))
    results = (solve(image, sides=sides, **OPTIONS) for solve in (multiscale, iterative))
    return image, *(result.solutions["x"] for result in results)


def distance(first, second):
    return np.sqrt(np.nansum((first - second) ** 2) / np.nansum(second**2))


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("in_series", [False, True])
def test_pores_are_drawn_where_the_flow_dissipates(dim, in_series, monkeypatch):
    """Slits of the widths 2 and 4 dissipate as w³ side by side, and as 1/w³ one after the other."""
    image = np.ones((70, 320), dtype=np.uint8)
    if in_series:
        image[41:43, :160], image[40:44, 160:] = 0, 0
    else:
        image[9:11], image[40:44] = 0, 0
    flows = []
    monkeypatch.setattr(scan_flows.Errors, "of", lambda _, flow: flows.append(flow) or (0.0, None))
    multiscale(image if dim == 2 else np.stack([image] * 4), axes="x", sides="slip")
    pores = flows[0].pores_by_dissipation(64)
    assert flows[0].sample.paths.regions[tuple(pores.T)].all()
    if flows[0].sample.upside_down:
        pores[:, -2] = len(image) - 1 - pores[:, -2]
    in_narrow = pores[:, -1] < 160 if in_series else pores[:, -2] < 20
    assert in_narrow.mean() == pytest.approx(8 / 9 if in_series else 1 / 9, abs=0.02)


def test_numbers_agree_with_the_iterated_flow(flows):
    image, ours, theirs = flows
    points = 2e-6 * np.random.default_rng(0).uniform(size=(300, image.ndim)) * image.shape[::-1]
    assert distance(ours.probe(points), theirs.probe(points)) < 0.03
    assert distance(ours.mean_velocity, theirs.mean_velocity) < 0.005
    assert ours.flux("xmax") == pytest.approx(theirs.flux("xmax"), rel=3e-3, abs=0)
    assert vars(ours.norms) == pytest.approx(vars(theirs.norms), rel=0.03, abs=0)
    # The energy of a Galerkin flow falls short by just its error.
    lost = 1 - (ours.norms.energy / theirs.norms.energy) ** 2
    assert ours.estimate_error() ** 2 == pytest.approx(lost, abs=3e-5)
    assert ours.max_divergence < 1e-9 * np.abs(ours.mean_velocity).max() / 2e-6
    with pytest.raises(ls.InputError, match="outside"):
        ours.probe([[-1e-6] * image.ndim])


def test_a_region_is_that_part_of_the_whole_and_takes_only_its_cells(flows, tmp_path):
    image, ours, theirs = flows
    with counting("elimination") as for_whole:
        ours.write(tmp_path / "whole.vti")
    theirs.write(tmp_path / "iterated.vti")
    whole, iterated = read(tmp_path / "whole.vti"), read(tmp_path / "iterated.vti")
    assert (np.isnan(whole["pressure"]) == np.isnan(iterated["pressure"])).all()
    assert distance(whole["velocity"], iterated["velocity"]) < 0.03
    assert distance(whole["pressure"], iterated["pressure"]) < 0.03

    for flow, expected in ((ours, whole), (theirs, iterated)):
        with counting("elimination") as for_part:
            flow.write(tmp_path / "part.vti", region={"x": (9, 14), "y": (2, 3)})
        assert len(for_part) < len(for_whole) / 4
        part, top = read(tmp_path / "part.vti"), image.shape[-2]
        assert part.bounds[:4] == pytest.approx(2e-6 * np.array([9, 14, top - 3, top - 2]))
        assert part["solid"].tolist() == image[..., 2, 9:14].ravel().tolist()
        for name in ("velocity", "pressure"):
            values = expected[name].reshape(*image.shape, -1)[..., top - 3, 9:14, :]
            np.testing.assert_allclose(part[name].ravel(), values.ravel(), rtol=1e-6, atol=1e-20)


def test_regions_that_cannot_be_written(flows, tmp_path, monkeypatch):
    _, ours, _ = flows
    with pytest.raises(ls.InputError, match=r"Only a \.vti file"):
        ours.write(tmp_path / "part.vtu", {"x": (0, 2)})
    with pytest.raises(ls.InputError, match="leaves the sample"):
        ours.write(tmp_path / "part.vti", {"x": (0, 999)})
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "0.1603")
    with pytest.raises(ls.InputError, match=r"--view [yz]=0:\d+"):
        ours.write(tmp_path / "whole.vti")
    with pytest.raises(ls.InputError, match="Only the flow through an image"):
        ls.solve_fine(ls.StokesProblem(ls.box((1, 1), 1))).plot(region={"x": (0, 1)})


def test_cells_and_functions_hold_the_same_flow(dim, tmp_path):
    image = scan(dim, 4, 0.3, (8, 160) if dim == 2 else (2, 2, 8))
    image[0] = 0
    ours, theirs = (solve(image, **OPTIONS).solutions["x"] for solve in (multiscale, iterative))
    assert ls.errors(ours, theirs).l2 < 0.01 * theirs.norms.l2
    assert distance(ours.to_pyvista()["velocity"], theirs.to_pyvista()["velocity"]) < 0.01


@pytest.mark.slow
def test_the_command_shows_a_plane(tmp_path, command):
    np.save(tmp_path / "rock.npy", scan(3))
    options = "permeability", tmp_path / "rock.npy", "--solid=1", "--voxel-size=1um", "--axis=x"
    files = "--picture", tmp_path / "plane.png", "--fields", tmp_path / "plane.vti"
    result, text = command(
        *options, *files, "--method=multiscale", "--region=z=2:19", "--view=z=5:6"
    )
    assert result["method"] == "multiscale"
    assert 0 < result["multiscale_error"]["x"] < 3e-3
    assert "the errors are estimated from parts of the sample" in text
    assert read(tmp_path / "plane.vti")["solid"].tolist() == scan(3)[5, ::-1].ravel().tolist()
    assert (tmp_path / "plane.png").stat().st_size > 10_000
    assert "Add one of them" in command(*options, "--view=z=5:6", status=2)[1]
