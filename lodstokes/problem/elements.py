"""Element matrices of the UFL forms, assembled once for each shape of fine cell.

A coarse cell holds only d! shapes of fine cells, congruent coarse cells hold the same ones, and
the forms are linear in the cell-wise constant coefficients. So DOLFINx assembles a small mesh of
disconnected cells, one of each kind, on the broken spaces.

A fine cell's velocity has (d + 1)·d values, ordered by face and then by component. They are
*Cartesian*, or in *flux coordinates*: the face's area times the components along its outward
normal and its tangents. In those the divergence does not depend on the geometry.
"""

from dataclasses import dataclass
from functools import cache
from math import factorial
from typing import Any

import numpy as np

import basix.ufl
import dolfinx
import ufl

from ..elements import forms
from ..mesh import refinement
from ..mesh.convert import CELL_NAMES, abstract_domain, serial_mesh
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, distinct
from ..support.parallel import together


@dataclass(frozen=True, eq=False)
class Elements:
    """Matrices for each kind of fine cell, (kinds, n, n) with n = (d + 1)·d, in Cartesian form.

    Attributes:
        first_kind: For each owned coarse cell, the first of its d! kinds.
        fine_shapes: For each fine cell of a coarse cell, which of these it is.
        viscous, mass: The form a for (ν, σ) = (1, 0) and (0, 1).
        reconstructed: (f, Πv), with the Raviart-Thomas interpolant Π; rows belong to v.
        outflow: The integral of the divergence, (kinds, n).
        cartesian: The map from flux coordinates to Cartesian values.
    """

    first_kind: Array
    fine_shapes: Array
    viscous: Array
    mass: Array
    reconstructed: Array
    outflow: Array
    cartesian: Array

    def kinds(self, cells: Array | slice) -> Array:
        """The kind of each fine cell in some owned coarse cells, (cells, fine cells)."""
        return self.first_kind[cells, None] + self.fine_shapes

    def apply(self, matrices: Array, cells: Array | slice, values: Array) -> Array:
        """Multiply ``values`` (cells, fine cells, n) by the matrix of each fine cell's kind."""
        result = np.empty((*values.shape[:2], matrices.shape[1]))
        for shape in range(self.fine_shapes.max() + 1):
            chosen = np.flatnonzero(self.fine_shapes == shape)
            matrix = matrices[self.first_kind[cells] + shape]
            result[:, chosen] = values.take(chosen, axis=1) @ matrix.mT
        return result

    def in_flux_coordinates(self, matrices: Array) -> Array:
        """The same bilinear forms for arguments in flux coordinates."""
        return self.cartesian.mT @ matrices @ self.cartesian


@dataclass(frozen=True)
class _BrokenForms:
    """Compiled forms by name, each with the names of its test and trial element."""

    elements: dict[str, Any]
    compiled: dict[str, tuple[Any, str, str]]
    viscosity: Any
    drag: Any


@cache
def _broken_forms(dim: int) -> _BrokenForms:
    domain = abstract_domain(dim)
    elements = {
        "velocity": forms.velocity_element(dim, broken=True),
        "pressure": forms.pressure_element(dim),
        "flux": basix.ufl.element("RT", CELL_NAMES[dim], 1, discontinuous=True),
    }
    spaces = {name: ufl.FunctionSpace(domain, element) for name, element in elements.items()}
    test = {name: ufl.TestFunction(space) for name, space in spaces.items()}
    u, w = ufl.TrialFunction(spaces["velocity"]), ufl.TrialFunction(spaces["flux"])
    viscosity, drag = ufl.Constant(domain), ufl.Constant(domain)
    written = {
        "energy": (forms.energy(u, test["velocity"], viscosity, drag), "velocity", "velocity"),
        "divergence": (forms.divergence(u, test["pressure"]), "pressure", "velocity"),
        "flux load": (forms.load(u, test["flux"]), "flux", "velocity"),
        "flux divergence": (forms.divergence(w, test["pressure"]), "pressure", "flux"),
    }
    compiled = {
        name: (forms.compile_form(form), rows, columns)
        for name, (form, rows, columns) in written.items()
    }
    return _BrokenForms(elements, compiled, viscosity, drag)


def _assemble(broken: _BrokenForms, corners: Array) -> dict[str, Array]:
    """The element matrices on cells with the given corners, (cells, d + 1, d)."""
    count, size, dim = corners.shape
    mesh = serial_mesh(corners.reshape(-1, dim), np.arange(count * size).reshape(count, size))
    order = np.argsort(mesh.topology.original_cell_index)
    spaces = {name: dolfinx.fem.functionspace(mesh, e) for name, e in broken.elements.items()}

    def dofs(name: str) -> Array:
        dofmap = spaces[name].dofmap
        blocked = dofmap.bs * dofmap.list[order][:, :, None] + np.arange(dofmap.bs)
        return blocked.reshape(count, -1)

    def blocks(name: str, viscosity: float = 0.0, drag: float = 0.0) -> Array:
        compiled, test, trial = broken.compiled[name]
        constants = {
            broken.viscosity: dolfinx.fem.Constant(mesh, viscosity),
            broken.drag: dolfinx.fem.Constant(mesh, drag),
        }
        arguments = [spaces[test], spaces[trial]]
        form = dolfinx.fem.create_form(compiled, arguments, mesh, {}, {}, constants)
        matrix = forms.assemble(form)
        rows, columns = np.broadcast_arrays(dofs(test)[:, :, None], dofs(trial)[:, None, :])
        return np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)

    result = {name: blocks(name) for name in broken.compiled if name != "energy"}
    return result | {"viscous": blocks("energy", viscosity=1.0), "mass": blocks("energy", drag=1.0)}


def element_matrices(grid: TwoScaleMesh) -> Elements:
    """Assemble the element matrices for this rank's coarse cells. Collective."""
    dim = grid.dim
    broken = forms.in_turn(grid.comm, lambda: _broken_forms(dim))
    corners = grid.mesh.points[grid.mesh.cells]
    corners = (corners - corners[:, :1]) / 2**grid.refinements
    # Cells are congruent if their edges agree to 44 bits, which rounding leaves intact.
    unit = np.exp2(np.floor(np.log2(1.01 * np.abs(corners).max(axis=1))) - 44)
    keys = np.concatenate([unit, np.rint(corners / unit[:, None]).reshape(len(unit), -1)], axis=1)
    member, group = distinct(keys.T)
    needed, congruent = np.unique(group[grid.cells], return_inverse=True)
    corners = corners[member[needed if len(needed) else [0]], None]

    with together(grid.comm):
        local = _assemble(broken, (refinement.shapes(dim) @ corners).reshape(-1, dim + 1, dim))
    normals = -local["divergence"].reshape(-1, dim + 1, dim)  # Outward, as long as the face.
    areas = np.linalg.norm(normals, axis=2)[..., None, None]
    edges = refinement.face_directions(dim) @ corners[:, None]
    tangents = np.linalg.qr(edges.reshape(-1, dim + 1, dim - 1, dim).mT)[0]
    to_cartesian = np.concatenate([normals[..., None] / areas, tangents], axis=3) / areas
    faces = np.eye(dim + 1)
    # Π keeps the flux through each face, and a Raviart-Thomas basis function has only one.
    weights = normals / -local["flux divergence"][:, 0, :, None]
    interpolant = np.einsum("kia,ij->kiaj", weights, faces).reshape(len(normals), -1, dim + 1)
    return Elements(
        first_kind=factorial(dim) * congruent,
        fine_shapes=refinement.fine_shapes(dim, grid.refinements),
        viscous=local["viscous"],
        mass=local["mass"],
        reconstructed=interpolant @ local["flux load"],
        outflow=normals.reshape(len(normals), -1),
        cartesian=np.einsum("kiab,ij->kiajb", to_cartesian, faces).reshape(local["mass"].shape),
    )
