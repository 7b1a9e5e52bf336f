"""One patch problem of Hauck and Lozinski, beside their equations, and its basis function.

For a coarse face F and a direction j, (4.12) seeks the velocity φ and the pressure ξ on the patch
N^ℓ(F), and a multiplier λ on each of its coarse faces, such that for all v, χ and μ

    a(φ, v) + b(v, ξ) + c(v, λ) = 0          (4.12a)
    b(φ, χ)                     = 0          (4.12b)
    c(φ, μ)                     = μ_F,j |F|  (4.12c)

Here a(u, v) = (ν∇u, ∇v) + (σu, v), b(v, χ) = -(χ, div v), and c(v, μ) = Σ μ_E · ∫_E v over the
faces E. The paper leaves out the factor |F|, which makes the mean of φ on F equal to 1. Its
element is that of Crouzeix and Raviart.
"""

from pathlib import Path

import numpy as np
import scipy.sparse
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import lodstokes as ls

import dolfinx
import dolfinx.fem.petsc
import ufl


def assembled(form: ufl.Form) -> scipy.sparse.csr_array:
    """The matrix of a form, by plain DOLFINx."""
    matrix = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form))
    matrix.assemble()
    return scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size)


viscosity = ls.Raster(np.random.default_rng(0).uniform(0.1, 1, (32, 32)))
problem = ls.StokesProblem(
    ls.box((8, 8), refinements=3), viscosity, element="CR", stress="gradient"
)
lod = ls.LOD(problem, layers=2, variant="original", engine="submesh")

# 1. The patch: a DOLFINx submesh of two layers of coarse cells around the face at this point.
place = (0.5, 0.45)
patch = lod.patch(place)
lines = [f"{patch}, on a {type(patch.mesh).__name__}"]

# 2. The system: one blocked UFL form, and the PETSc matrix that DOLFINx assembles from it.
blocks = dolfinx.fem.form(ufl.extract_blocks(patch.forms["system"]))
matrix = dolfinx.fem.petsc.assemble_matrix(blocks, kind="mpi")
matrix.assemble()
lines.append(f"matrix: distance from plain DOLFINx {(matrix - patch.matrix).norm():.1e}")

# 3. Its solution for the direction x, by a KSP.
phi, xi, multipliers = patch.solve(0)
lines.append(f"solved by {patch.ksp.getType()} with {patch.ksp.getPC().getType()}")

# 4. The three equations. The test functions v of (4.12a) vanish on the patch's rim.
a, b, c = (assembled(patch.forms[name]) for name in "abc")
residual = (a @ phi.x.array + b.T @ xi.x.array + c.T @ multipliers.ravel()).reshape(-1, 2)
rim = dolfinx.mesh.exterior_facet_indices(patch.mesh.topology)
residual[dolfinx.fem.locate_dofs_topological(phi.function_space, 1, rim)] = 0
lines.append(f"(4.12a) residual {np.abs(residual).max():.1e}")

# In (4.12b), χ has the mean zero on each coarse cell. So div φ is constant on each.
divergence = -(b @ phi.x.array)[patch.spaces.pressure.dofmap.list[:, 0]]
coarse_cell = patch.spaces.cell_multiplier.dofmap.list[:, 0]
means = np.bincount(coarse_cell, divergence) / np.bincount(coarse_cell)
lines.append(f"(4.12b) residual {np.abs(divergence - means[coarse_cell]).max():.1e}")

integrals = (c @ phi.x.array).reshape(-1, 2)
integrals[patch.face, 0] -= 1 / 8
lines.append(f"(4.12c) residual {np.abs(integrals).max():.1e}")

# 5. φ is the basis function, and its energy a diagonal entry of the coarse PETSc matrix.
energy = phi.x.array @ a @ phi.x.array
of_basis = lod.basis_function(place, 0).norms.energy ** 2
lines.append(f"a(φ, φ) = {energy:.10f}; of the basis function {of_basis:.10f}")
lines.append(f"coarse matrix: {lod.coarse_matrix.getType()}, {lod.coarse_matrix.getSize()}")

if problem.grid.comm.rank == 0:
    print("\n".join(lines))
    points, triangles = patch.mesh.geometry.x, patch.mesh.geometry.dofmaps[0]
    cells, centres = np.arange(len(triangles), dtype=np.int32), points[triangles].mean(axis=1)
    speed, pressure = (
        np.linalg.norm(phi.eval(centres, cells), axis=1),
        xi.eval(centres, cells)[:, 0],
    )
    limit = np.quantile(np.abs(pressure), 0.99)
    panels = {
        "viscosity ν on the patch": (
            patch.viscosity.eval(centres, cells)[:, 0],
            {"cmap": "copper"},
        ),
        "basis function |φ|": (speed, {"norm": LogNorm(1e-4, 2, clip=True)}),
        "its pressure ξ": (pressure, {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}),
    }
    coarse_points = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1)
    corner = (9 * np.arange(8)[:, None] + np.arange(8)).reshape(-1, 1)
    coarse_cells = np.vstack([corner + np.array([0, 9, 10]), corner + np.array([0, 10, 1])])
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    for axes, (title, (values, style)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        figure.colorbar(axes.tripcolor(*points.T[:2], triangles, values, **style))
        axes.triplot(*coarse_points, coarse_cells, color="grey", linewidth=0.4)
        axes.plot([0.5, 0.5], [3 / 8, 4 / 8], color="red", linewidth=2)
        axes.set(aspect=1, title=title, xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/one_patch.png", dpi=110)
