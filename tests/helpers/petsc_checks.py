"""The public PETSc objects against forms that plain DOLFINx assembles, on any number of ranks."""

import numpy as np

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid

import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc


def assembled(integrand):
    matrix = petsc.assemble_matrix(fem.form(integrand * ufl.dx))
    matrix.assemble()
    return matrix


def check_matrices(dim, variant, element="CR"):
    grid = small_grid(dim, "unstructured")
    sides = None if variant == "original" else {1: ls.Slip(), 2: ls.Pressure(0)}
    lod = ls.LOD(
        ls.StokesProblem(grid, rough, patchy, sides, element=element, stress="gradient"), 1, variant
    )
    solution, basis = lod.solve(swirl(dim)), lod.basis_matrix
    velocities, constants = (
        solution.velocity.function_space,
        fem.functionspace(grid.fine, ("DG", 0)),
    )
    u, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    assert lod.coarse_matrix.size == (lod.num_unknowns,) * 2

    if element == "CR":
        nu, sigma = fem.Function(constants), fem.Function(constants)
        nu.interpolate(rough)
        sigma.interpolate(patchy)
        energy = assembled(nu * ufl.inner(ufl.grad(u), ufl.grad(v)) + sigma * ufl.inner(u, v))
        assert (energy.ptap(basis) - lod.coarse_matrix).norm() < 1e-9 * lod.coarse_matrix.norm()

    # The divergence, tested with the solution's coarse pressure as DOLFINx interpolates it.
    coarse, on_fine = solution.coarse_pressure, fem.Function(constants)
    cells = np.arange(len(constants.dofmap.list), dtype=np.int32)
    data = fem.create_interpolation_data(constants, coarse.function_space, cells)
    on_fine.interpolate_nonmatching(coarse, cells, data)
    divergence = assembled(-ufl.div(u) * ufl.TestFunction(constants)).matMult(basis)
    expected, found = basis.createVecRight(), basis.createVecRight()
    divergence.multTranspose(on_fine.x.petsc_vec, expected)
    lod.divergence_matrix.multTranspose(coarse.x.petsc_vec, found)
    assert (found - expected).norm() < 1e-9 * expected.norm()

    # The coefficients solve the coarse system, whose load DOLFINx assembles too.
    if element == "CR":
        force = ufl.as_vector(swirl(dim)([*ufl.SpatialCoordinate(grid.fine), 0]))
        load = fem.assemble_vector(fem.form(ufl.dot(force, v) * ufl.dx))
        load.scatter_reverse(la.InsertMode.add)
        basis.multTranspose(load.petsc_vec, expected)
        residual = lod.coarse_matrix * solution.coefficients + found - expected
        assert residual.norm() < 1e-9 * expected.norm()
    assert (lod.divergence_matrix * solution.coefficients).norm() < 1e-12
    if variant == "original":
        difference = basis * solution.coefficients - solution.velocity.x.petsc_vec
        assert difference.norm() < 1e-9 * solution.velocity.x.petsc_vec.norm()
