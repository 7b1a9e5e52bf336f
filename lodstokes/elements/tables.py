"""The matrices of the UFL forms on single cells, in an element's local basis.

DOLFINx assembles them on a mesh of disconnected cells that lives on this rank alone.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import basix.ufl
import dolfinx
import ufl

from ..mesh import polynomials
from ..mesh.convert import abstract_domain, loose_cells
from ..mesh.refinement import face_corners
from ..support.arrays import Array, chunks
from . import forms
from .simplex import Element, face_quadrature

# Each chunk of cells costs a mesh and its spaces, so chunks are this much larger than usual.
_CHUNK_FACTOR = 16


@dataclass(frozen=True, eq=False)
class CellForms:
    """The compiled forms of one element.

    Attributes:
        element: The velocity's element.
        spaces: UFL elements by name.
        compiled: Forms by name, each with the names of its test and its trial space.
        drag: The constant σ in the form ``"friction"``.
    """

    element: Element
    spaces: dict[str, Any]
    compiled: dict[str, tuple[Any, str, str]]
    drag: ufl.Constant

    def assemble(self, name: str, corners: Array, drag: Array | None = None) -> Array:
        """A form's matrices on cells with ``corners`` (cells, d + 1, d).

        The shape is (cells, test functions, trial functions). ``drag`` is the tensor σ of the form
        ``"friction"``.
        """
        _, test, trial = self.compiled[name]
        result = np.empty((len(corners), self.spaces[test].dim, self.spaces[trial].dim))
        for part in chunks(len(corners), result[0].size // _CHUNK_FACTOR):
            blocks = self._blocks(name, corners[part], drag)
            basis = self.element.mapping(_jacobians(corners[part]))[1]
            if test == "velocity":
                blocks = basis.mT @ blocks
            if trial == "velocity":
                blocks = blocks @ basis
            result[part] = blocks
        return result

    def _blocks(self, name: str, corners: Array, drag: Array | None) -> Array:
        """A form's matrices on some cells as DOLFINx assembles them, in its own basis."""
        compiled, *names = self.compiled[name]
        mesh = loose_cells(corners)
        spaces = {name: dolfinx.fem.functionspace(mesh, self.spaces[name]) for name in set(names)}
        test, trial = (spaces[name] for name in names)
        constants = {} if drag is None else {self.drag: dolfinx.fem.Constant(mesh, drag)}
        form = dolfinx.fem.create_form(compiled, [test, trial], mesh, {}, {}, constants)

        # Each cell's unknowns are consecutive, so its block is one run of the matrix's entries.
        nodes = test.dofmap.list
        assert (np.diff(nodes) == 1).all() and (np.diff(trial.dofmap.list) == 1).all()
        shape = (len(corners), nodes.shape[1] * test.dofmap.bs, -1)
        return forms.assemble(form).data.reshape(shape)[nodes[:, 0] // nodes.shape[1]]


@cache
def cell_forms(element: Element, stress: str) -> CellForms:
    """The compiled forms. Under MPI, call this first through :func:`forms.in_turn`."""
    dim, domain = element.dim, abstract_domain(element.dim)
    cell = polynomials.CELL_TYPES[dim]
    spaces = {
        "velocity": element.broken(),
        "pressure": forms.pressure_element(dim),
        "force": basix.ufl.blocked_element(element.force_space()[0], (dim,)),
        "flux": basix.ufl.element("RT", cell, 1, discontinuous=True),
    }
    on_domain = {name: ufl.FunctionSpace(domain, space) for name, space in spaces.items()}
    test = {name: ufl.TestFunction(space) for name, space in on_domain.items()}
    trial = {name: ufl.TrialFunction(space) for name, space in on_domain.items()}
    u, v = trial["velocity"], test["velocity"]
    drag = ufl.Constant(domain, (dim, dim))
    written = {
        "gradient": (forms.viscous(u, v, 1, "gradient"), "velocity", "velocity"),
        stress: (forms.viscous(u, v, 1, stress), "velocity", "velocity"),
        "friction": (forms.friction(u, v, drag), "velocity", "velocity"),
        "divergence": (forms.divergence(u, test["pressure"]), "pressure", "velocity"),
        "load": (forms.load(trial["force"], v), "velocity", "force"),
    }
    if not element.conforming:  # The pressure-robust load tests with Raviart-Thomas functions.
        written["flux load"] = forms.load(trial["force"], test["flux"]), "flux", "force"
        written["flux"] = forms.divergence(trial["flux"], test["pressure"]), "pressure", "flux"
    compiled = {
        name: (forms.compile_form(form), test_space, trial_space)
        for name, (form, test_space, trial_space) in written.items()
    }
    return CellForms(element, spaces, compiled, drag)


def _jacobians(corners: Array) -> Array:
    return (corners[:, 1:] - corners[:, :1]).mT


def _reference_values(element: Element, barycentric: Array) -> Array:
    """The broken functions at points of the reference cell, (points, functions, d)."""
    broken = element.broken()
    values = polynomials.tabulate(broken.basix_element, barycentric)
    if broken.block_size > 1:  # Basix holds one component only.
        values = np.kron(values, np.eye(element.dim))
    return values.reshape(len(barycentric), -1, element.dim)


def basis_values(element: Element, corners: Array, barycentric: Array) -> Array:
    """The local basis at points of cells with ``corners``, (cells, points, d, functions)."""
    values, basis = element.mapping(_jacobians(corners))
    result = values[:, None] @ _reference_values(element, barycentric).mT @ basis[:, None]
    return np.broadcast_to(result, (len(corners), *result.shape[1:]))


@cache
def _reference_moments(element: Element) -> Array:
    """The broken functions' means against the face weights, (faces, weights, d, functions)."""
    dim, broken = element.dim, element.broken()
    on_face, to_means = face_quadrature(dim, broken.embedded_superdegree + 1)
    points = (on_face @ np.eye(dim + 1)[face_corners(dim)]).reshape(-1, dim + 1)
    values = _reference_values(element, points)
    means = np.einsum("wq,fqia->fwai", to_means, values.reshape(dim + 1, len(on_face), -1, dim))
    return np.where(np.abs(means) > 1e-13, means, 0.0)


def face_moments(element: Element, corners: Array, frames: Array) -> Array:
    """The moments of the local basis on cells with ``corners``, (cells, d + 1, m, functions).

    ``frames`` are the unit normals and tangents of their faces, (cells, d + 1, d, d).
    """
    values, basis = element.mapping(_jacobians(corners))
    fields = element.fields(frames, corners[:, face_corners(element.dim)]) @ values[:, None, None]
    reference = _reference_moments(element).reshape(element.dim + 1, -1, element.per_cell)
    return fields.reshape(*fields.shape[:3], element.dim**2) @ reference @ basis[:, None]
