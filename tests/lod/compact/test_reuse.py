"""What a compact basis offers beside flows: updates, files, matrices and time steps."""

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.lod.choice import chosen_settings
from tests.helpers.compact import EXACT, compact, counted_patches, every_kind_of_side
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.monolithic import integral
from tests.helpers.paths import DATA

import dolfinx
import dolfinx.fem.petsc
import ufl


def open_problem(dim, **choices):
    grid = ls.box((2, 2, 1)[:dim], 5 - dim, periodic="z"[: dim - 2])
    return ls.StokesProblem(
        grid, rough, patchy, every_kind_of_side(dim), stress="gradient", **choices
    )


def test_the_default_is_compact_on_every_refined_box():
    def default(cells, refinements, **choices):
        problem = ls.StokesProblem(ls.box(cells, refinements))
        return chosen_settings(problem, choices.pop("layers", None), None, **choices).variant

    assert default((4, 4, 4), 3) == default((2, 2, 2), 1) == default((32, 32), 4) == "compact"
    assert default((4, 4), 0) == default((4, 4, 4), 3, layers=1) == "adaptive"
    assert default((2, 2), 2, accuracy=0.01) == "compact"


@pytest.mark.slow
def test_an_update_redoes_only_the_patches_of_a_change():
    def changed(x):
        return rough(x) + 50 * (np.hypot(x[0] - 0.3, x[1] - 0.6) < 0.01)

    problem = ls.StokesProblem(ls.box((4, 4), 4), rough, stress="gradient")
    with counted_patches() as all_patches:
        lod = compact(problem, first_edge=2)
    before = lod.solve(swirl(2))
    with counted_patches() as redone:
        updated = lod.updated(changed)
    assert 0 < redone.call_count < all_patches.call_count / 6
    assert_same(
        updated.solve(swirl(2)),
        compact(problem.changed(changed), first_edge=2).solve(swirl(2)),
        1e-12,
    )
    assert relative(updated.solve(swirl(2)), before) > 0.01
    assert_same(lod.solve(swirl(2)), before, 1e-14)


def test_an_update_may_bring_a_drag(dim):
    problem = ls.StokesProblem(ls.box((2,) * dim, 4 - dim), rough, stress="gradient")
    updated = compact(problem, EXACT).updated(drag=patchy)
    assert_same(updated.solve(swirl(dim)), ls.solve_fine(problem.changed(drag=patchy), swirl(dim)))


def test_equal_patches_are_solved_once(dim):
    def patches(length):
        grid = ls.box((length, 2, 1)[:dim], 4 - dim, (length, 2, 1)[:dim])
        with counted_patches() as counter:
            compact(
                ls.StokesProblem(grid, drag=lambda x: 1e3 * (np.hypot(*(x[:2] % 1 - 0.5)) < 0.3))
            )
        return counter.call_count

    assert patches(20) == patches(6) > 0


@pytest.mark.slow
def test_a_stored_basis_does_all_that_a_built_one_does(dim, tmp_path):
    built = compact(open_problem(dim), 0.05, first_edge=1)
    built.save(tmp_path / "basis.h5")
    with counted_patches() as counter:
        loaded = ls.LOD.load(tmp_path / "basis.h5")
        assert (loaded.variant, loaded.accuracy, repr(loaded)) == ("compact", 0.05, repr(built))
        for use in (
            lambda lod: lod.solve(swirl(dim)),
            lambda lod: lod.solve(np.ones(dim), 1e-6),
            lambda lod: next(lod.evolve(np.ones(dim), 0.1, 1)),
        ):
            assert_same(use(loaded), use(built), 1e-10)
    assert counter.call_count == 0
    assert_same(
        *(lod.updated(drag=lambda x: patchy(x) + (x[0] < 0.1)).solve() for lod in (loaded, built))
    )


def test_format_5_still_opens(dim):
    """data/basis_format_5_2d.h5 and its twin must never be written again."""
    problem = ls.StokesProblem(
        ls.box((2, 1, 1)[:dim], 4 - dim),
        rough,
        0,
        every_kind_of_side(dim),
        element="CR",
        stress="gradient",
    )
    lod = ls.LOD.load(DATA / f"basis_format_5_{dim}d.h5")
    assert problem.difference(lod.problem) is None
    for force in (np.ones(dim), swirl(dim)):
        assert_same(lod.solve(force), ls.solve_fine(problem, force))


@pytest.mark.slow_in_3d
def test_the_matrices_are_those_of_plain_dolfinx(dim):
    lod = compact(open_problem(dim, element="CR"), 0.1, first_edge=1)
    space, basis = lod.solve().velocity.function_space, lod.basis_matrix
    coefficients = dolfinx.fem.functionspace(lod.grid.fine, ("DG", 0))
    viscosity, drag = dolfinx.fem.Function(coefficients), dolfinx.fem.Function(coefficients)
    viscosity.interpolate(rough), drag.interpolate(patchy)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    form = (viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) + drag * ufl.inner(u, v)) * ufl.dx
    fine = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form))
    fine.assemble()
    assert (fine.ptap(basis) - lod.coarse_matrix).norm() < 1e-10 * lod.coarse_matrix.norm()

    weights, function = basis.createVecRight(), dolfinx.fem.Function(space)
    weights.array[:] = np.random.default_rng(0).normal(size=lod.num_unknowns)
    basis.mult(weights, function.x.petsc_vec)
    inflows = (lod.divergence_matrix @ weights).array
    volume = lod.grid.tessellation.volumes[0]
    assert integral(ufl.div(function) ** 2) == pytest.approx(inflows @ inflows / volume)
    assert lod.solve().coefficients.size == lod.num_unknowns


def test_a_basis_function_has_its_mean_and_ends_at_its_two_cubes(dim):
    lod = compact(ls.StokesProblem(ls.box((3, 1, 1)[:dim], 4 - dim), rough, stress="gradient"), 0.1)
    function = lod.basis_function((1 / 3, 0.6, 0.3)[:dim], 1)
    tessellation = lod.problem.mesh.tessellation
    means = np.einsum("fa,fad->fd", function.flow.means, tessellation.frames)
    assert means.sum(axis=0) == pytest.approx(np.eye(dim)[1], abs=1e-10)
    assert np.abs(function.probe([(0.3, 0.6, 0.3)[:dim]])).max() > 0.1
    assert not function.probe([(0.7, 0.5, 0.5)[:dim]]).any()
    with pytest.raises(ls.InputError, match="no error estimate"):
        function.estimate_error()


@pytest.mark.parametrize("element", ["cube", "quadratic", "CR", "MTW"])
@pytest.mark.slow
def test_a_channel_starts_as_its_fourier_series_says(dim, element):
    grid = ls.box((1, 2, 1)[:dim], {2: 4, 3: 2}[dim], (0.5, 1, 0.5)[:dim], "xz"[: dim - 1])
    lod, odd = compact(ls.StokesProblem(grid, element=element)), np.arange(1, 99, 2) * np.pi
    steps = list(lod.evolve(np.eye(dim)[0], 0.005, 20))
    for step in steps[3::8]:
        exact = (8 / odd**4 * -np.expm1(-(odd**2) * step.time)).sum()
        assert step.mean_velocity[0] == pytest.approx(exact, rel={2: 0.01, 3: 0.06}[dim])
        assert step.mean_velocity == pytest.approx(
            np.array([integral(u) for u in step.velocity]) * 2 ** (dim - 1), abs=1e-10
        )
    for initial in (steps[9], steps[9].velocity):
        *_, resumed = lod.evolve(np.eye(dim)[0], 0.005, 10, initial)
        assert relative(resumed, steps[-1], "l2") < 2e-3


CASE = """
[grid]
cells = [2, 2, 2]
refinements = 2
[problem]
force = ["-y", "x", 0]
pressure_robust = true
[solver]
accuracy = 0.02
basis = "basis.h5"
"""


def test_a_case_file_builds_and_loads_it(tmp_path, command):
    (tmp_path / "case.toml").write_text(CASE)
    (built, text), (loaded, _) = (command("run", tmp_path / "case.toml") for _ in range(2))
    assert "compact, accuracy 0.02" in text
    assert (built["basis"], loaded["basis"]) == ("built", "loaded")
    assert loaded["norms"] == pytest.approx(built["norms"])
    assert 0 < built["estimated_error"] < 0.02
    (tmp_path / "case.toml").write_text(CASE.replace("0.02", "0.01"))
    assert (
        "differs from the case in accuracy" in command("run", tmp_path / "case.toml", status=2)[1]
    )
