"""The demos, on two ranks. What each prints is held against what its physics says."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image

import lodstokes as ls
from tests.helpers.marks import slow
from tests.helpers.paths import ROOT
from tests.helpers.processes import python

CHECKS = {}


def check(function):
    CHECKS[function.__name__] = function
    return function


def after(words, text):
    """The number after each occurrence of some words."""
    return [float(found) for found in re.findall(rf"{words} *([-+]?\d[\d.]*(?:e[-+]\d+)?)", text)]


@check
def compact_cube(text, folder):
    """The speeds lie between Poiseuille's for the arithmetic and for the harmonic mean of ν."""
    assert after("error", text)[0] < 1.5
    assert 0.7 / 12 < after("slowest", text)[0] < after("degrees:", text)[0] < 1.4 / 12


@check
def convection(text, folder):
    """Blankenbach's values."""
    (nusselt, thick_nusselt), (speed, thick_speed) = after("Nu", text), after("rms speed", text)
    assert (nusselt, speed) == pytest.approx((4.884409, 42.8649), rel=1e-3)
    assert (thick_nusselt, thick_speed) == pytest.approx((10.066, 480.43), rel=1e-2)


@check
def grey_scan(text, folder):
    """The threshold halfway between the two grey levels keeps the grains' volume."""
    scan, grains = (ls.read_raster(folder / f"{name}.tif") for name in ("scan", "true_grains"))
    assert scan.voxel_size == pytest.approx([5e-6] * 3)
    assert (scan.array >= 125).mean() == pytest.approx((grains.array > 0).mean(), abs=0.01)


@check
def one_patch(text, folder):
    """The paper's three equations hold, and φ is the basis function."""
    assert len(after("residual", text)) == 3
    assert max(after("residual", text) + after("DOLFINx", text)) < 1e-10
    assert after(r"φ\) =", text) == pytest.approx(after("basis function", text), rel=1e-9)


@check
def junction(text, folder):
    """The pressure is Poiseuille's for the channels' lengths, and what the posts add."""
    assert after("from", text) + after(r"\d to", text) == pytest.approx([2, 2], abs=1e-8)
    poiseuille = 12e-3 * 2e-7 * (1.5 + 2 * 5) / 200e-6**2
    added = after("inlet: mean", text)[0] - poiseuille
    assert 1 < added / (after("posts", text)[0] / 200e-6) < 2
    assert after("error", text)[0] < 0.1


@check
def cube(text, folder):
    """The fluid holds the lid back, and returns below it in the plane of symmetry."""
    along, across, up = map(float, re.search(r"\[(.*)\]", text)[1].split())
    assert after("lid", text)[0] < -1  # The force of a plain shear flow.
    assert -0.25 < along < -0.1
    assert np.hypot(across, up) < 0.01


@check
def local_change(text, folder):
    before, clogged = after("flux", text)
    assert 0.8 * before < clogged < 0.99 * before


@check
def many_loads(text, folder):
    multiscale, direct = after("the most:", text)
    assert multiscale == pytest.approx(direct, rel=1e-3)
    assert after("y =", text) == pytest.approx([0.5, 0.5], abs=0.03)


@check
def obstacles(text, folder):
    assert after("flow", text) == pytest.approx([1, 1], abs=1e-10)
    assert after("error", text)[0] < 0.1


@check
def own_form(text, folder):
    assert after(r"decay: \[", text) == pytest.approx([52.34], rel=0.01)


@check
def porous_bed(text, folder):
    by_cr, by_default = after("in the bed", text)
    assert by_default == pytest.approx(1, abs=2e-3)
    assert by_cr > 1.01


@check
def porous_image(text, folder):
    solid = np.asarray(Image.open(folder / "porous.png")) > 0
    assert after("porosity", text) == pytest.approx([1 - solid.mean()], abs=1e-3)
    # The same surface, with four pixels for each: the demo's noise is interpolated between them.
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(3).normal(size=solid.shape), 3)
    finer = scipy.ndimage.zoom(noise, 4, mode="reflect", grid_mode=True) > 0.03
    expected = ls.permeability(finer, 1, 0.5e-6, "y").permeability["y"]
    assert after("'y':", text)[0] / expected == pytest.approx(1, rel=0.1)


@check
def rough_viscosity(text, folder):
    errors = after("error", text)
    assert after("estimated", text) == pytest.approx(errors, abs=0.1)
    assert errors[0] > errors[1] > 1 > 0.02 > errors[2]


@check
def sinking_blocks(text, folder):
    """A block sinks more slowly than a disc of its area would with the box's size for a cell."""
    speeds = after("sinks at", text)
    assert len(speeds) == 3
    assert all(0 < speed < 0.0256 / (4 * np.pi) * np.log(0.5 / 0.09) for speed in speeds)
    left, right, _ = after("turns at", text)
    assert left < 0 < right  # The fluid sinks fastest in the middle.


@check
def sphere_pack(text, folder):
    [rule], ks = after("gives", text), after("k along .:", text)
    assert len(ks) == 3
    assert all(rule / 1.3 < k < 1.3 * rule for k in ks)


@check
def stored_basis(text, folder):
    problem = ls.LOD.load(folder / "stored_basis.h5").problem
    expected = ls.solve_fine(problem, lambda x: (-x[1], x[0])).norms.energy
    assert after("norm", text) == pytest.approx([expected], rel=1e-6)


@check
def study_convergence(text, folder):
    assert after("stabilized, ℓ = 2, energy:", text)[0] > 1.5
    assert after("stabilized, ℓ = 2, l2:", text)[0] > 2.5


@check
def study_decay(text, folder):
    assert np.asarray(Image.open(folder / "decay.png")).std() > 20


@check
def study_localization(text, folder):
    one, two = (np.array(after(rf"2\^-\d +{layers} ", text)) for layers in (1, 2))
    assert len(one) == 4
    assert (two < one / 3).all()


@check
def study_order(text, folder):
    assert after("order_0:", text) == pytest.approx([2], abs=0.3)


@check
def time_stepping(text, folder):
    """The flow lags behind the force, and is slower than it would be without friction."""
    at_peak, later, *_ = after("‖u‖ =", text)
    assert 0 < at_peak < later < np.sqrt(1 / 6) / np.pi
    assert (folder / "stirring.pvd").read_text().count("timestep") == 20


@pytest.mark.slow
@pytest.mark.parametrize("demo", sorted((ROOT / "demos").glob("*.py")), ids=lambda path: path.stem)
def test_demo_script(demo, tmp_path):
    smaller = ["--levels", "2,3", "--layers", "1,2"] if demo.stem.startswith("study") else []
    result = python(demo, *smaller, cwd=tmp_path, ranks=2)
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr and "stress=" not in result.stderr
    CHECKS[demo.stem](result.stdout, tmp_path / "out")


@pytest.mark.parametrize("name", ["cylinder", *slow("start_up")])
def test_demo_case(name, tmp_path, command):
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    result, _ = command("run", tmp_path / "demos" / f"{name}.toml")
    assert result["estimated_error"] < 0.05
    assert result["warnings"] == []
    assert result["files"]
    assert all(Path(file).exists() for file in result["files"])


def test_demo_command(tmp_path, command):
    result, progress = command("demo", "--out", tmp_path)
    assert result["relative_errors"]["energy"] < 0.01
    assert result["estimated_error"] == pytest.approx(result["relative_errors"]["energy"], rel=0.1)
    assert result["discretization_error"] < 0.05
    assert result["warnings"] == []
    assert "Factorizing the coarse matrix" in progress
    assert {path.name for path in tmp_path.iterdir()} == {"demo.png", "demo.vtu"}
