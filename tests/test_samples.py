"""What ``permeability`` makes of labels, crops and units; its flows, files and refusals."""

import logging
import os
import pty
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import pyvista
from PIL import Image
from test_output import read

import lodstokes as ls
from lodstokes.api.permeability import DARCY
from lodstokes.io import rendering
from lodstokes.linalg.options import defaults
from lodstokes.samples.paths import find_paths
from tests.helpers.monolithic import integral
from tests.helpers.samples import k_along_x, rock

import ufl


@pytest.fixture
def image(dim):
    return rock((14, 17) if dim == 2 else (5, 6, 7), 1, 0.3)


def test_flow_paths():
    def along_x_and_y(solid, periodic):
        return find_paths(~solid, periodic).through.any(axis=0).tolist()

    assert along_x_and_y(~np.eye(4, dtype=bool), False) == [False, False]
    step = np.ones((6, 6), dtype=bool)
    step[:4, 1] = step[3, 1:5] = step[3:, 4] = False
    assert along_x_and_y(step, False) == [False, True]
    assert along_x_and_y(step, True) == [False, False]
    step[0, 1:5] = False
    assert along_x_and_y(step, True) == [False, True]


def test_all_solid_and_all_fluid():
    assert ls.permeability(np.ones((5, 5)), 1).permeability == {"x": 0, "y": 0}
    with pytest.raises(ls.InputError, match="Nothing holds"):
        ls.permeability(np.zeros((5, 5)), 1, sides="periodic")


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


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solid": 1, "pore": 1}, "both"),
        ({"solid": 7}, "No pixel"),
        ({"pore": 0, "porous": {1: 0}}, "above 0"),
        ({"pore": 0, "porous": [1]}, "permeability"),
        ({"solid": 1, "accuracy": "hgh"}, "Did you mean 'high'"),
        ({"solid": 1, "element": "voxel", "layers": 1}, "Leave out layers"),
        ({"solid": 1, "element": "CR", "accuracy": "high"}, "voxel element"),
        ({"solid": 1, "region": {"x": (3, 99)}}, "x=0:4"),
        ({"solid": 1, "region": {"z": (0, 1)}}, "axis of the region"),
        ({"solid": 1, "voxel_size": (1, 2, 3)}, "2D"),
        ({"solid": 1, "tolerance": 1}, "at most"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ls.InputError, match=message):
        ls.permeability(np.eye(4), **options)


def test_failure_to_converge_raises(image):
    with (
        defaults("lodstokes_", {"ksp_max_it": 3}),
        pytest.raises(ls.SolverError, match="ksp_max_it"),
    ):
        k_along_x(image)
    with pytest.raises(ls.SolverError, match="raise the tolerance"):
        k_along_x(image, tolerance=1e-30)


def test_petsc_options_reach_the_multigrid(dim):
    image = rock((60, 60) if dim == 2 else (16, 16, 16))
    plain = ls.permeability(image, 1, axes="x")
    with defaults("lodstokes_", {"pressure_pc_type": "jacobi"}):
        weak = ls.permeability(image, 1, axes="x")
    assert weak.iterations["x"] > plain.iterations["x"]
    assert weak.permeability == pytest.approx(plain.permeability, rel=1e-2)


def test_too_large_an_image_is_refused_with_a_crop_that_fits(tmp_path, command, monkeypatch):
    np.save(tmp_path / "rock.npy", rock((90, 90, 90)))
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "0.2")
    arguments = ("permeability", tmp_path / "rock.npy", "--solid=1", "--voxel-size=1um", "--axis=x")
    advice = re.search(r"(--region) (\S+) would fit", command(*arguments, status=2)[1])
    result, _ = command(*arguments, *advice.groups())
    assert 10 < min(result["shape"]) < 90
    assert result["permeability"]["x"] > 0


def test_members_of_a_poiseuille_flow(dim):
    """A slit of width 4 and length 6 with ν = 3, two voxels deep."""
    image = np.ones((2, 4, 3)[-dim:])
    image[..., 1:3, :] = 0
    options = {"viscosity": 3, "keep_solutions": True, "tolerance": 1e-9}
    flow = ls.permeability(image, 1, 2, "x", "slip", **options).solutions["x"]
    depth = 4 ** (dim - 2)
    flux = depth * 4**3 / 12 / 3
    points = np.random.default_rng(0).uniform(size=(20, dim)) * (6, 8, 4)[:dim]
    speed = np.maximum((points[:, 1] - 2) * (6 - points[:, 1]), 0) / 6
    assert flow.probe(points) == pytest.approx(np.outer(speed, np.eye(dim)[0]), abs=1e-7)
    assert (flow.flux("xmin"), flow.flux("xmax")) == pytest.approx((-flux, flux))
    assert flow.mean_velocity == pytest.approx(np.eye(dim)[0] * flux / 8 / depth, abs=1e-8)
    assert flow.norms.energy**2 == pytest.approx(6 * flux)
    assert flow.norms.l2**2 == pytest.approx(6 * depth * 4**5 / 30 / 36)
    assert flow.max_divergence < 1e-10
    assert flow.estimate_error() < 1e-9
    assert "problem" not in vars(flow)
    assert integral(flow.velocity[0]) == pytest.approx(6 * flux)
    assert integral(flow.pressure) == pytest.approx(3 * 24 * depth)
    with pytest.raises(ls.InputError, match="outside"):
        flow.probe([[-1] * dim])


@pytest.mark.slow
@pytest.mark.parametrize("sides", ["wall", "periodic"])
def test_flow_on_simplices(image, sides):
    options = {"axes": "x", "sides": sides, "keep_solutions": True}
    result, linear = (ls.permeability(image, 1, **options, element=e) for e in ("voxel", "CR"))
    flow = result.solutions["x"]
    assert result.flux_balance["x"] < 1e-8
    assert integral(ufl.div(flow.velocity) ** 2) < 1e-16 * flow.norms.h1**2
    assert integral(flow.velocity[0]) / image.size == pytest.approx(result.permeability["x"])
    assert 0 < ls.errors(flow, linear.solutions["x"]).l2 < linear.solutions["x"].norms.l2


@pytest.mark.parametrize("element", ["voxel", "CR"])
def test_files(image, element, tmp_path):
    result = ls.permeability(image, 1, 2e-6, "x", keep_solutions=True, element=element)
    flow, k = result.solutions["x"], result.permeability["x"]
    for suffix in (".vti", ".vtu", ".pvtu", ".pvd", ".xdmf", ".bp"):
        flow.write(tmp_path / f"flow{suffix}")
    voxels = pyvista.read(tmp_path / "flow.vti")
    assert voxels.spacing == pytest.approx([2e-6] * 3)
    assert (voxels["solid"] == np.flip(image, -2).ravel()).all()
    assert np.isnan(voxels["pressure"][voxels["solid"] == 1]).all()
    mean = flow.mean_velocity[0]
    assert voxels["velocity"][:, 0].mean() == pytest.approx(mean, rel=1e-4, abs=0)
    assert element == "CR" or mean == pytest.approx(k, rel=1e-6, abs=0)
    for suffix in (".vtu", ".pvtu", ".xdmf"):
        summed = read(tmp_path / f"flow{suffix}").integrate_data()["velocity"][0, 0]
        assert summed / image.size / 2e-6**image.ndim == pytest.approx(mean, rel=0.05, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("opengl", [True, False])
def test_pictures_mask_the_solid_and_carry_units(image, opengl, tmp_path, monkeypatch):
    if not opengl:
        monkeypatch.setattr(rendering, "_can_render", lambda: False)
    flow = ls.permeability(image, 1, 2e-6, "x", keep_solutions=True).solutions["x"]
    figure = flow.plot(tmp_path / "flow.png")
    panel = next(axes for axes in figure.axes if axes.get_title() == "pressure p")
    plane = np.flipud(image if image.ndim == 2 else image[len(image) // 2])
    masked = panel.images[-1].get_array().mask
    step = len(masked) // len(plane)
    assert masked[::step, ::step][plane == 1].all()
    assert not masked.all()
    assert panel.get_xlabel() == "x in µm"
    assert {"Pa", "m/s"} <= {axes.get_ylabel() for axes in figure.axes}
    assert ("pores and streamlines" in [a.get_title() for a in figure.axes]) == (image.ndim == 3)
    assert np.asarray(Image.open(tmp_path / "flow.png")).std() > 20


def test_cr_says_how_far_off_it_is(caplog):
    slit = np.array([[1], [0], [0], [1]]).repeat(16, axis=1)
    with caplog.at_level(logging.WARNING, "lodstokes"):
        result = ls.permeability(slit, 1, axes="x", element="CR")
    true_error = result.permeability["x"] / (2**3 / 12 / 4) - 1
    assert result.discretization_error["x"] == pytest.approx(true_error, rel=0.1)
    assert re.search("8[78] % too high", caplog.text)


def test_command(tmp_path, command):
    image = np.full((11, 13), 255, dtype=np.uint8)
    image[2:7], image[9, 5:8] = 0, 0
    Image.fromarray(image).save(tmp_path / "slit.png")
    arguments = ("permeability", tmp_path / "slit.png", "--solid", 255, "--voxel-size", 2e-6)
    result, text = command(
        *arguments, "--picture", tmp_path / "flow.png", "--fields", tmp_path / "flow.vti"
    )
    exact = 5**3 / 12 / 11 * 4e-12
    assert result["porosity"] == pytest.approx(68 / 143)
    assert result["isolated"] == pytest.approx(3 / 68)
    assert result["specific_surface"] == pytest.approx((2 * 13 + 8) / 143 / 2e-6)
    assert "Specific surface  1.189e+05 1/m" in text
    assert result["percolates"] == {"x": True, "y": False}
    assert result["permeability"] == {"x": pytest.approx(exact, rel=1e-4, abs=0), "y": 0}
    assert result["permeability_darcy"]["x"] == pytest.approx(result["permeability"]["x"] / DARCY)
    assert 0 < result["discretization_error"]["x"] < 0.02
    assert result["iterations"]["x"] > result["iterations"]["y"] == 0
    assert "3.79e-12 m²" in text
    assert "no flow path" in text
    assert text.index("Porosity") < text.index("multigrid")
    assert (tmp_path / "flow_x.png").exists()
    assert (tmp_path / "flow_x.vti").exists()

    result, text = command(*arguments, "--voxel-size", "5um,4um", "--accuracy", "draft")
    assert result["permeability"]["x"] == pytest.approx(4 * exact, rel=0.02, abs=0)
    assert result["discretization_error"] == {}
    result, _ = command(
        *arguments[:2], "--voxel-size=2um", "--porous=255=1e-15", "--region=y=0:2", "--pore=0"
    )
    assert result["permeability"]["y"] == pytest.approx(1e-15, rel=0.01, abs=0)
    result, text = command(*arguments, "--sides", "periodic", "--layers", 1)
    assert result["tensor"][1] == [0, 0]
    assert "Estimated error" in text


def test_progress_bar_on_a_terminal(tmp_path):
    np.save(tmp_path / "rock.npy", rock((40, 40)))
    script = (
        "import lodstokes as ls; from lodstokes.support import progress; "
        "progress._SECONDS_BEFORE_BAR = 0; ls.permeability('rock.npy', 1, axes='x')"
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    subprocess.run(
        [sys.executable, "-c", script], stderr=terminal, cwd=tmp_path, env=environment, check=True
    )
    os.close(terminal)
    assert re.search(r"standard flow: +\d+ %\|", os.read(screen, 2**16).decode())
    os.close(screen)
