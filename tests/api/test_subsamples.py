"""The cubes of a sample: each is its own region, in Python, in files and on the command line."""

import numpy as np
import pytest
import pyvista
from PIL import Image

import lodstokes as ls
from tests.helpers.smooth_noise import rock


def image_of(dim):
    return rock((27, 36) if dim == 2 else (7, 14, 13), 3, 0.6)


@pytest.mark.parametrize(
    "options",
    [{}, {"sides": "periodic", "mirror": True, "axes": "y", "accuracy": "draft"}],
    ids=["walls", "mirrored"],
)
@pytest.mark.slow_in_3d
def test_each_cube_equals_its_own_region(dim, options):
    image, edge = image_of(dim), 12 if dim == 2 else 6
    options = options | {"solid": 1, "voxel_size": (2e-6, 3e-6, 2e-6)[:dim]}
    result = ls.permeability(image, region={"x": (1, None)}, subsamples=[edge], **options)
    found = result.subsamples[edge]
    assert set(found) == {"porosity", *result.permeability}
    assert found["porosity"].shape == ((2, 2) if dim == 2 else (1, 2, 2))
    for index in np.ndindex(found["porosity"].shape):
        starts = edge * np.array(index[::-1]) + np.eye(dim, dtype=int)[0]
        region = {name: (start, start + edge) for name, start in zip("xyz", starts, strict=False)}
        own = ls.permeability(image, region=region, **options)
        assert found["porosity"][index] == own.porosity
        assert {axis: found[axis][index] for axis in own.permeability} == own.permeability
        for axis, error in own.discretization_error.items():
            assert result.subsample_errors[edge][axis][index] == error


def test_cubes_that_lie_outside_or_are_closed_or_empty(tmp_path):
    image = np.kron([[2, 1], [0, 0]], np.ones((4, 4), int))
    image[7, 4:] = 1
    result = ls.permeability(image, 1, axes="x", sides="slip", outside=2, subsamples=4)
    expected = [[np.nan, 0], [np.inf, 3**3 / 3 / 4]]
    assert result.subsamples[4]["x"] == pytest.approx(np.array(expected), rel=1e-3, nan_ok=True)
    result.write_subsamples(tmp_path / "map.vti")
    assert pyvista.read(tmp_path / "map.vti")["kx"][2:].tolist() == [0, 0]
    assert result.plot_subsamples().axes[0].get_xticklabels()[0].get_text() == "4\n33%\nblocked"
    with pytest.raises(ls.InputError, match="Unknown edge 5"):
        result.write_subsamples(tmp_path / "map.vti", edge=5)
    with pytest.raises(ls.InputError, match="no subsamples"):
        ls.permeability(image, solid=[1, 2]).plot_subsamples()


def test_a_darcy_flow_on_the_map_has_the_k_of_layers_in_series(tmp_path):
    """Slits of two widths follow each other along y, with a remainder of rows."""
    image = np.ones((35, 16), "u1")
    image[:16, 4:12], image[16:, 6:10] = 0, 0
    result = ls.permeability(image, 1, 1e-3, "y", subsamples=[16])
    result.write_subsamples(tmp_path / "map.vti")
    assert pyvista.read(tmp_path / "map.vti").bounds[:4] == pytest.approx((0, 0.016, 0.003, 0.035))
    k = ls.read_raster(tmp_path / "map.vti", array="ky")
    assert k.by_axis.ravel() == pytest.approx(
        1e-6 * np.array([4, 8]) ** 3 / 12 / 16, rel=1e-3, abs=0
    )
    sides = {"ymin": ls.Pressure(1), "ymax": ls.Pressure(0), "xmin": ls.Slip(), "xmax": ls.Slip()}
    grid, drag = ls.box((1, 2), 1), ls.Raster(1 / k.array, k.origin)
    flow = ls.solve_fine(ls.StokesProblem(grid, 1, drag, sides, element="MTW"))
    assert flow.flux("ymax") == pytest.approx(1 / np.mean(1 / k.array), rel=1e-6)


@pytest.mark.slow_in_3d
def test_the_command_writes_a_table_maps_and_a_picture(command, tmp_path, dim):
    np.save(tmp_path / "v.npy", image_of(dim))
    small, large = (9, 13) if dim == 2 else (6, 7)
    files = {"table": "k.csv", "map": "k.vti", "picture": "k.png"}
    more = [
        word for name, file in files.items() for word in (f"--subsample-{name}", tmp_path / file)
    ]
    words = "permeability", tmp_path / "v.npy", "--solid", "1", "--voxel-size", "2um", "--axis", "x"
    found, _ = command(*words, "--subsamples", f"{large},{small}", *more)
    assert len(found["files"]) == 4 and Image.open(tmp_path / "k.png").width > 600
    rows = np.genfromtxt(tmp_path / "k.csv", delimiter=",", names=True)
    for edge in (small, large):
        own, k = rows[rows["edge"] == edge], np.array(found["subsamples"][str(edge)]["x"])
        index = tuple((own[name] // edge).astype(int) for name in "xyz"[:dim][::-1])
        assert len(own) == k.size and own["kx"] == pytest.approx(k[index], rel=1e-9, abs=0)
        in_map = pyvista.read(tmp_path / f"k_{edge}.vti")["kx"].reshape(k.shape)
        assert np.array_equal(in_map, np.flip(k, axis=-2))
