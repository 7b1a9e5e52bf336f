"""Result files and pictures of a flow through an image."""

import numpy as np
import pytest
import pyvista
from PIL import Image

import lodstokes as ls
from lodstokes.io import rendering
from tests.helpers.result_files import read
from tests.helpers.samples import rock


@pytest.mark.parametrize("surface", ["smooth", "voxels"])
def test_files(image, surface, tmp_path):
    result = ls.permeability(image, 1, 2e-6, "x", keep_solutions=True, surface=surface)
    flow, k = result.solutions["x"], result.permeability["x"]
    for suffix in (".vti", ".vtu", ".pvtu", ".pvd", ".xdmf", ".bp"):
        flow.write(tmp_path / f"flow{suffix}")
    voxels = pyvista.read(tmp_path / "flow.vti")
    assert voxels.spacing == pytest.approx([2e-6] * 3)
    assert (voxels["solid"] == np.flip(image, -2).ravel()).all()
    assert np.isnan(voxels["pressure"][voxels["solid"] == 1]).all()
    mean = flow.mean_velocity[0]
    assert voxels["velocity"][:, 0].mean() == pytest.approx(mean, rel=1e-4, abs=0)
    assert mean == pytest.approx(k, rel=1e-6, abs=0)
    for suffix in (".vtu", ".pvtu", ".xdmf"):
        summed = read(tmp_path / f"flow{suffix}").integrate_data()["velocity"][0, 0]
        assert summed / image.size / 2e-6**image.ndim == pytest.approx(mean, rel=0.05, abs=0)


@pytest.mark.slow
def test_slices_share_their_colours_and_state_their_positions():
    flow = ls.permeability(rock((5, 6, 7), 1, 0.3), 1, 2e-6, "x", keep_solutions=True).solutions[
        "x"
    ]
    panels = [axes for axes in flow.plot().axes if axes.get_xlabel().endswith("in µm")]
    rows = np.reshape(panels, (3, 3))
    names = [axes.get_ylabel().splitlines()[0] for axes in rows[:, 0]]
    assert names == ["Plane z = 5 µm", "Plane y = 7 µm", "Plane x = 7 µm"]
    for column in rows.T[1:]:
        fields = [axes.images[-1] for axes in column]
        [(low, high)] = {field.get_clim() for field in fields}
        assert high == max(field.get_array().max() for field in fields)
        colours = fields[0].to_rgba(np.linspace(low, high, 50))[:, :3]
        assert np.ptp(colours, axis=1).min() > 0.2  # None is near the grey of the solid, or white.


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
    assert {"Pa", "m/s, on a square-root scale"} <= {axes.get_ylabel() for axes in figure.axes}
    assert ("pores and streamlines" in [a.get_title() for a in figure.axes]) == (image.ndim == 3)
    assert np.asarray(Image.open(tmp_path / "flow.png")).std() > 20
