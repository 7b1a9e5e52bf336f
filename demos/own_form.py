"""The multiscale basis in a form of your own: here, the flow's slowest modes of decay.

They solve a(u, v) + b(v, p) = λ·(u, v) and b(u, q) = 0. DOLFINx assembles the mass form on the
fine mesh, and PETSc reduces it to the basis.
"""

import numpy as np
import scipy.linalg

import lodstokes as ls

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

grid = ls.box((4, 4), refinements=2)
lod = ls.LOD(ls.StokesProblem(grid, viscosity=1.0))

space = lod.solve().velocity.function_space
mass = assemble_matrix(
    fem.form(ufl.dot(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx)
)
mass.assemble()
reduced_mass = mass.ptap(lod.basis_matrix)


def dense(matrix: PETSc.Mat) -> np.ndarray:
    """The reduced matrices are small enough to gather."""
    rows = matrix.convert("dense", PETSc.Mat()).getDenseArray().copy()
    return np.concatenate(grid.comm.allgather(rows))


free_of_divergence = scipy.linalg.null_space(dense(lod.divergence_matrix))
pair = (
    free_of_divergence.T @ dense(m) @ free_of_divergence for m in (lod.coarse_matrix, reduced_mass)
)
rates = scipy.linalg.eigvalsh(*pair, subset_by_index=(0, 2))
if grid.comm.rank == 0:
    print(f"{lod.num_unknowns} basis functions in place of {mass.size[0]} unknowns")
    print(f"slowest rates of decay: {np.round(rates, 2)}; the exact first one is 52.34")
