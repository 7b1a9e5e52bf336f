"""Sums and multiples of the flows through an image, and their inner planes."""

import numpy as np
import pytest

import lodstokes as ls

METHODS = pytest.mark.parametrize("method", ["iterative", "multiscale"])


def grains(dim):
    """A periodic image with two solid blocks, which hinder the flow along each axis."""
    image = np.zeros((12, 10, 8)[-dim:], dtype=int)
    image[(slice(2, 5),) * dim] = image[(slice(4, 7),) * dim] = 1
    return image


def flows(image, **choices):
    return ls.permeability(image, solid=1, voxel_size=0.5, keep_solutions=True, **choices).solutions


def plane(axis, position):
    return lambda x: np.isclose(x[axis], position)


@METHODS
def test_a_sum_is_the_flow_under_the_sum_of_the_gradients(dim, method):
    result = ls.permeability(
        grains(dim), solid=1, sides="periodic", method=method, keep_solutions=True
    )
    along_x, along_y = result.solutions["x"], result.solutions["y"]
    flow, gradient = 2 * along_x - along_y / 2 + along_x, np.array([3, -0.5, 0][:dim])
    points = 7 * np.random.default_rng(0).random((9, dim))
    for field in ("velocity", "pressure"):
        expected = 3 * along_x.probe(points, field) - along_y.probe(points, field) / 2
        assert flow.probe(points, field) == pytest.approx(expected)
    assert flow.mean_velocity == pytest.approx(result.tensor @ gradient, rel=1e-2, abs=1e-3)
    assert flow.flux("xmax") == pytest.approx(3 * along_x.flux("xmax") - along_y.flux("xmax") / 2)

    # The solid carries the whole body force, whose work the flow dissipates.
    volume, pores = grains(dim).size, np.count_nonzero(grains(dim) == 0)
    assert flow.force_on("solid") == pytest.approx(pores * gradient, rel=0.02, abs=0.02 * pores)
    assert flow.norms.energy**2 == pytest.approx(volume * gradient @ flow.mean_velocity, rel=1e-2)
    assert (flow - flow).norms.energy == 0
    assert flow.discretization_error >= min(
        along_x.discretization_error, along_y.discretization_error
    )


def test_a_multiple_has_its_pressure_in_every_form(dim, tmp_path):
    flow = flows(grains(dim), axes="x")["x"]
    triple = 3 * flow
    assert triple.mean_pressure("xmin") == pytest.approx(3 * 4)
    assert triple.force_on("solid") == pytest.approx(3 * flow.force_on("solid"))
    assert triple.pressure.x.array == pytest.approx(3 * flow.pressure.x.array)
    assert triple.to_pyvista()["velocity"] == pytest.approx(3 * flow.to_pyvista()["velocity"])
    assert triple.estimate_error() == pytest.approx(flow.estimate_error())
    if dim == 2:
        assert "(3, 0) times" in triple.plot(tmp_path / "flow.png").get_suptitle()


def test_flows_of_different_problems_are_refused(dim):
    first, second = (flows(grains(dim)) for _ in range(2))
    on_mesh = ls.solve_fine(ls.StokesProblem(ls.box((2,) * dim, 0)))
    for other, message in (
        (first["y"], "sides='periodic'"),
        (second["x"], "one call"),
        (on_mesh, "on a mesh"),
    ):
        with pytest.raises(ls.InputError, match=message):
            first["x"] + other


def test_inner_planes_of_poiseuilles_flow(dim):
    sides = "slip" if dim == 3 else "wall"
    image = np.zeros((3, 8, 10)[-dim:], dtype=int)
    image[..., [0, -1], :] = 1
    flow = flows(image, axes="x", sides=sides, accuracy="standard", tolerance=1e-9)["x"]
    depth = 1.5 if dim == 3 else 1
    for position in (0.5, 3):
        assert flow.flux(plane(0, position)) == pytest.approx(depth * 3**3 / 12, rel=1e-4)
        assert flow.mean_pressure(plane(0, position)) == pytest.approx(5 - position, rel=1e-4)
    assert flow.force_on(plane(0, 3))[0] == pytest.approx(2 * 3 * depth, rel=1e-4)
    lower_half = flow.flux(lambda x: np.isclose(x[0], 2) & (x[1] <= 2))
    assert lower_half == pytest.approx(depth * 3**3 / 24, rel=1e-4)
    assert flow.flux(plane(0, 0)) == pytest.approx(flow.flux("xmin"))
    for predicate, message in ((plane(0, 0.7), "no face"), (lambda x: x[0] < 1, "partly")):
        with pytest.raises(ls.InputError, match=message):
            flow.flux(predicate)


@METHODS
def test_the_same_flux_crosses_every_plane_and_the_pressure_falls(dim, method):
    flow = flows(grains(dim), axes="x", method=method)["x"]
    planes = [plane(0, position) for position in (0.5, 1.5, 2.5, 3.5)]
    assert [flow.flux(each) for each in planes] == pytest.approx([flow.flux("xmax")] * 4, rel=1e-5)
    pressures = list(map(flow.mean_pressure, planes))
    assert pressures[0] == pytest.approx(4, rel=0.01)  # No solid lies before this plane.
    assert np.all(np.diff([*pressures, 0]) < 0)
