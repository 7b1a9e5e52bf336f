"""The paper's formulation on submeshes, against the condensed engine and against plain DOLFINx."""

import numpy as np
import pytest
import scipy.sparse

import lodstokes as ls
from lodstokes.linalg.cholesky import Cholesky
from lodstokes.lod.paper import engine
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid, unstructured

import dolfinx
import dolfinx.fem.petsc
import ufl
from petsc4py import PETSc

KINDS = ("walls", "velocity", "pressure", "flow rate", "slip", "periodic", "thin wall", "tensor")


def assembled(form: ufl.Form) -> scipy.sparse.csr_array:
    """The matrix of a form, by plain DOLFINx."""
    matrix = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form))
    matrix.assemble()
    return scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size)


def problem_of(dim, kind):
    """Each kind of boundary, on an unstructured mesh where that can have it."""
    wavy = ls.Velocity(lambda x: (np.sin(5 * x[1]), x[1] ** 2, 1)[:dim])
    sides = {
        "velocity": {1: wavy, 2: ls.Pressure()},
        "pressure": {1: ls.Pressure(lambda x: np.cos(4 * x[1])), 2: ls.Pressure()},
        "flow rate": {1: ls.FlowRate(2), 2: ls.FlowRate(-2)},
        "slip": {1: ls.Slip(), 2: ls.Slip()},
        "thin wall": {lambda x: np.isclose(x[0], 0.5) & (x[1] < 0.51): ls.Velocity(np.eye(dim)[1])},
    }.get(kind, {})
    if kind in ("periodic", "thin wall"):
        grid = ls.box((4, 2, 1)[:dim], 4 - dim, periodic="xz"[: dim - 1] * (kind == "periodic"))
    else:
        grid = small_grid(dim, "unstructured")
    drag = patchy
    if kind == "tensor":
        rows = [[lambda x: 9 + patchy(x), 4, 0], [4, 7, 1], [0, 1, 3]]
        drag = ls.Tensor([row[:dim] for row in rows[:dim]])
    return ls.StokesProblem(grid, rough, drag, sides, element="CR", stress="gradient")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow_in_3d
def test_the_engines_give_the_same_basis(dim, kind):
    problem = problem_of(dim, kind)
    condensed, submesh = (ls.LOD(problem, 1, "original", name) for name in ("condensed", "submesh"))
    assert ls.localization_error(condensed, submesh) < 1e-9
    assert_same(condensed.solve(swirl(dim)), submesh.solve(swirl(dim)), 1e-9)
    if kind == "velocity":
        new = {1: ls.Velocity(lambda x: (x[1] ** 2, 1, 0)[:dim]), 2: ls.Pressure(3)}
        assert_same(condensed.solve(boundary=new), submesh.solve(boundary=new), 1e-9)


def test_slip_on_a_tilted_side_in_micrometres(dim):
    turn = 1e-6 * np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    mesh, *tags = unstructured(dim, 5 - dim)
    mesh.geometry.x[:, :dim] = mesh.geometry.x[:, :dim] @ turn
    grid = ls.TwoScaleMesh(mesh, 1, *tags)
    problem = ls.StokesProblem(grid, 1e-3, 1e9, {1: ls.Slip(), 2: ls.Pressure()}, element="CR")
    ours, theirs = (ls.LOD(problem, 1, "original", name) for name in ("condensed", "submesh"))
    assert_same(ours.solve(np.ones(dim)), theirs.solve(np.ones(dim)), 1e-9)


def test_patches_of_one_shape_share_their_system_also_on_a_graded_mesh(monkeypatch):
    mesh, made = ls.box((12, 12), 0).coarse, []
    mesh.geometry.x[:] **= 1.2
    problem, build = (
        ls.StokesProblem(ls.TwoScaleMesh(mesh, 1), rough, element="CR", stress="gradient"),
        engine.SubmeshSystem,
    )
    monkeypatch.setattr(engine, "SubmeshSystem", lambda *given: made.append(1) or build(*given))
    submesh = ls.LOD(problem, 1, "original", "submesh")
    assert 0 < len(made) < submesh.num_unknowns / 2 / 10
    assert ls.localization_error(ls.LOD(problem, 1, "original"), submesh) < 1e-9


@pytest.mark.parametrize("kind", ["walls", "slip", "periodic", "tensor"])
@pytest.mark.slow_in_3d
def test_the_matrix_of_a_patch_is_what_plain_dolfinx_assembles(dim, kind):
    patch = ls.LOD(problem_of(dim, kind), 1, "original").patch(np.full(dim, 0.1))
    blocks = dolfinx.fem.form(ufl.extract_blocks(patch.forms["system"]))
    theirs = dolfinx.fem.petsc.assemble_matrix(blocks, kind="mpi")
    theirs.assemble()
    assert isinstance(patch.matrix, PETSc.Mat) and patch.matrix.size == theirs.size
    assert (theirs - patch.matrix).norm() <= 1e-14 * theirs.norm()
    assert patch.matrix.isSymmetric(1e-12)


@pytest.mark.parametrize("kind", ["walls", "pressure"])
@pytest.mark.slow_in_3d
def test_a_patch_solves_the_papers_equations_and_gives_the_basis_function(dim, kind):
    problem, point = problem_of(dim, kind), np.full(dim, 0.1)
    lod = ls.LOD(problem, 1, "original")
    patch, function = lod.patch(point), lod.basis_function(point, 1)
    phi, xi, multipliers = patch.solve(1)
    a, b, c = (assembled(patch.forms[name]) for name in "abc")
    integrals = (c @ phi.x.array).reshape(-1, dim)
    assert np.flatnonzero(np.abs(integrals) > 1e-12).tolist() == [dim * patch.face + 1]

    # (4.12a) holds for all v that vanish on the patch's rim.
    residual = a @ phi.x.array + b.T @ xi.x.array + c.T @ multipliers.ravel()
    rim = dolfinx.mesh.exterior_facet_indices(patch.mesh.topology)
    on_rim = dolfinx.fem.locate_dofs_topological(phi.function_space, dim - 1, rim)
    assert np.abs(np.delete(residual.reshape(-1, dim), on_rim, axis=0)).max() < 1e-10

    cells = np.arange(patch.mesh.topology.index_map(dim).size_local, dtype=np.int32)
    midpoints = dolfinx.mesh.compute_midpoints(patch.mesh, dim, cells)
    for ours, field in ((phi, "velocity"), (xi, "pressure")):
        expected = function.probe(midpoints[:, :dim], field).ravel()
        assert ours.eval(midpoints, cells).ravel() == pytest.approx(
            expected, abs=1e-9 * abs(expected).max()
        )
    in_fine = patch.cell_map.sub_topology_to_topology(cells, False)
    assert np.allclose(dolfinx.mesh.compute_midpoints(problem.grid.fine, dim, in_fine), midpoints)


def test_options_reach_the_ksp_of_the_patches():
    problem, options = (
        ls.StokesProblem(ls.box((3, 3), 1), rough, element="CR", stress="gradient"),
        PETSc.Options("lodstokes_patch_"),
    )
    expected = ls.LOD(problem, 1, "original")
    try:
        options["ksp_type"], options["pc_type"] = "gmres", "lu"
        assert expected.patch((0.5, 0.5)).ksp.getType() == "gmres"
        assert ls.localization_error(expected, ls.LOD(problem, 1, "original", "submesh")) < 1e-9
        options["pc_type"], options["ksp_max_it"] = "none", 2
        with pytest.raises(ls.SolverError, match="-lodstokes_patch_"):
            ls.LOD(problem, 1, "original", "submesh")
    finally:
        for name in ("ksp_type", "pc_type", "ksp_max_it"):
            options.delValue(name)


def test_what_has_no_patch_is_refused():
    grid = ls.box((2, 2), 1)
    slipping = ls.LOD(ls.StokesProblem(grid, boundary={"xmin": ls.Slip()}), 1, "original")
    grid.coarse.topology.create_connectivity(1, 2)
    wall = int(dolfinx.mesh.locate_entities_boundary(grid.coarse, 1, lambda x: x[0] == 1)[0])
    for message, call in (
        ("no patch. Choose", lambda: slipping.patch(wall)),
        ("fixes component 0", lambda: slipping.patch((0, 0.25)).solve(0)),
        ("below 2", lambda: slipping.patch((0, 0.25)).solve(2)),
        ("variant='original'", lambda: ls.LOD(slipping.problem, variant="compact").patch(0)),
        ("element='CR'", lambda: ls.LOD(ls.StokesProblem(grid, element="MTW"), 1).patch(0)),
    ):
        with pytest.raises(ls.InputError, match=message):
            call()


@pytest.mark.slow
def test_the_submesh_engine_outlasts_the_communicators():
    mesh = ls.box((16, 16), 0).coarse
    # Hardly two patches are alike.
    mesh.geometry.x[:, :2] += np.random.default_rng(0).uniform(0, 0.01, (17**2, 2))
    problem = ls.StokesProblem(ls.TwoScaleMesh(mesh, 1), rough, element="CR", stress="gradient")
    submesh = ls.LOD(problem, 1, "original", "submesh")
    assert_same(submesh.solve(swirl(2)), ls.LOD(problem, 1, "original").solve(swirl(2)))


def test_submesh_engine_leaves_all_sparse_solves_to_petsc(dim, monkeypatch):
    fine = ls.solve_fine(
        ls.StokesProblem(small_grid(dim), rough, 1.0, element="CR", stress="gradient"), swirl(dim)
    )
    monkeypatch.delattr(Cholesky, "factorize")
    lod = ls.LOD(
        ls.StokesProblem(small_grid(dim), rough, element="CR", stress="gradient"),
        1,
        "original",
        "submesh",
    )
    flow = lod.updated(drag=1.0).solve(swirl(dim))
    assert flow.estimate_error() == pytest.approx(relative(flow, fine), rel=0.05)
    assert next(lod.evolve(np.ones(dim), 0.1, 1)).max_divergence < 1e-10
