"""The estimate of the fine mesh's error, against exact flows."""

import warnings

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers import known_flows
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import integral

import ufl

LARGEST_RATIO = {"cube": 3, "quadratic": 3, "CR": 2, "MTW": 3.5}


def assert_estimates(found):
    for element, (estimate, error) in found.items():
        is_exact = max(estimate, error) < 1e-9
        assert is_exact or 0.7 < estimate / error < LARGEST_RATIO[element], element


@pytest.mark.parametrize("case", known_flows.EXACT)
def test_the_estimate_is_near_the_true_error(dim, case):
    found = known_flows.estimates_and_errors(case, dim, {2: 3, 3: 1}[dim])
    if case is known_flows.darcy_flow:  # There the bubbles of a cube mend nearly all of the error.
        estimate, error = found.pop("cube")
        assert error < estimate < found["quadratic"][0] * 2
    assert_estimates(found)


@pytest.mark.slow
@pytest.mark.parametrize("case", known_flows.CONVERGED)
def test_the_estimate_is_near_the_distance_to_a_finer_mesh(case):
    assert_estimates(known_flows.estimates_and_errors(case, 2, 4))


def test_the_true_error_is_that_of_plain_dolfinx(dim):
    flow, exact = known_flows.solved(known_flows.channel, dim, 1, "CR")
    y = ufl.SpatialCoordinate(flow.grid.fine)[1]
    difference = ufl.grad(flow.velocity - ufl.as_vector([y * (1 - y) / 2, 0, 0][:dim]))
    expected = np.sqrt(integral(ufl.inner(difference, difference))) / flow.norms.energy
    assert known_flows.energy_error(flow, exact) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("length", [0.02, 0.2])
def test_mtw_on_cells_that_are_long_across_the_flow(dim, length):
    """There its bubbles lock, and the flow is continuous."""
    problem, _, exact = known_flows.channel(dim, 2, length)
    flow = ls.solve_fine(ls.StokesProblem(**problem, element="MTW"))
    assert_estimates({"MTW": (flow.discretization_error, known_flows.energy_error(flow, exact))})


@pytest.mark.parametrize("element", ["quadratic", "CR", "MTW"])
def test_a_flow_that_the_element_holds_has_no_error(dim, element):
    grid = ls.box((2,) * dim, 1, periodic="xz"[: dim - 1])
    sheared = ls.StokesProblem(
        grid, boundary={"ymax": ls.Velocity(np.eye(dim)[0])}, element=element
    )
    assert ls.solve_fine(sheared).discretization_error < 1e-10
    at_rest = ls.StokesProblem(small_grid(dim), pressure_robust=True, element=element)
    with warnings.catch_warnings(action="error"):
        assert ls.solve_fine(at_rest, np.eye(dim)[1]).discretization_error == 0


def test_all_solvers_give_the_estimate_of_the_fine_solution(dim):
    problem = ls.StokesProblem(small_grid(dim), rough, stress="gradient")
    expected = ls.solve_fine(problem, swirl(dim), "direct").discretization_error
    for flow in (
        ls.solve_fine(problem, swirl(dim), "iterative"),
        ls.LOD(problem).solve(swirl(dim)),
    ):
        assert flow.discretization_error == pytest.approx(expected, rel=0.01)


def test_a_flow_through_voxels_has_the_root_of_the_error_of_k(image):
    result = ls.permeability(image, solid=1, axes="x", keep_solutions=True)
    assert result.solutions["x"].discretization_error ** 2 == pytest.approx(
        result.discretization_error["x"]
    )
    draft = ls.permeability(
        image, solid=1, axes="x", keep_solutions=True, accuracy="draft", surface="voxels"
    )
    with pytest.raises(ls.InputError, match="accuracy='standard'"):
        _ = draft.solutions["x"].discretization_error


def duct_error(depth):
    """The true and the estimated error of k for a duct 20 voxels wide and one long voxel deep."""
    image = np.ones((1, 22, 4), "u1")
    image[:, 1:21] = 0
    (low, wide), odd = sorted((depth, 20)), np.arange(1, 199, 2)
    series = (np.tanh(odd * np.pi * wide / 2 / low) / odd**5).sum()
    exact = low**2 / 12 * (1 - 192 * low / np.pi**5 / wide * series) * 20 / 22
    result = ls.permeability(image, solid=1, voxel_size=(1, 1, depth), axes="x", sides="wall")
    return result.permeability["x"] / exact - 1, result.discretization_error["x"]


@pytest.mark.parametrize("depth", [10, 40])
def test_the_estimate_holds_for_long_voxels(depth):
    error, estimate = duct_error(depth)
    assert 0.8 < estimate / error < 1.3


def test_long_voxels_that_cannot_be_checked_get_a_warning(monkeypatch, caplog):
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "0.5")
    duct_error(10)
    assert "does not hold for voxels this long" in caplog.text


@pytest.mark.parametrize("seed", [3, 4])
def test_narrow_gaps_between_stiff_discs_do_not_swamp_the_estimate(seed):
    """Rigid discs are rigid at either contrast, so the true error is about the same."""
    centres = np.random.default_rng(seed).uniform(0.1, 0.9, (12, 2))

    def inside(x):
        return (np.square(x[:2].T[:, None] - centres).sum(axis=2) < 0.008).any(axis=1)

    def estimate(contrast):
        viscosity = lambda x: 1 + contrast * inside(x)  # noqa: E731
        problem = ls.StokesProblem(ls.box((4, 4), 3), viscosity, stress="symmetric")
        with warnings.catch_warnings(action="ignore"):
            return ls.solve_fine(problem, lambda x: (0, -1.0 * inside(x))).discretization_error

    assert 0.5 < estimate(1e8) / estimate(1e4) < 2
