"""The matrices of the UFL forms on single cells, as DOLFINx gives them.

DOLFINx assembles them on a mesh of disconnected cells that lives on this rank alone. For the
element of second order that is slow. But under Piola's map, a form's matrix is linear in a few
*geometric factors* of the cell. So DOLFINx assembles some sample cells, and the matrix of any other
cell is a combination of theirs.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

import basix.ufl
import dolfinx
import ufl

from ..mesh import polynomials
from ..mesh.convert import abstract_domain, loose_cells
from ..support.arrays import Array
from . import forms
from .simplex import Element

_CANDIDATES = 200  # For the sample cells.
_DISTORTION = 0.2  # The most by which a coordinate of their corners leaves the reference cell's.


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
    _sampled: dict[str, Array] = field(default_factory=dict)

    def matrices(self, name: str, corners: Array, drag: Array | None = None) -> Array:
        """A form's matrices on cells with ``corners`` (cells, d + 1, d), in DOLFINx's own basis.

        The shape is (cells, test functions, trial functions). ``drag`` is the tensor σ of the form
        ``"friction"``.
        """
        if self.element.degree == 1:
            return self.assembled(name, corners, drag)
        if name not in self._sampled:
            self._sampled[name] = self._of_unit_factors(name)
        return np.tensordot(_geometric_factors(name, corners, drag), self._sampled[name], 1)

    def _of_unit_factors(self, name: str) -> Array:
        """What each geometric factor contributes to a form's matrix, from the sample cells."""
        dim = self.element.dim
        drag = np.eye(dim) if name == "friction" else None
        candidates = np.eye(dim + 1, dim, -1) + _candidate_distortions(dim)
        factors = _geometric_factors(name, candidates, drag)
        # Pivoting finds the fewest cells whose factors span those of all cells.
        order = scipy.linalg.qr(factors.T, mode="r", pivoting=True)[1]
        samples = order[: np.linalg.matrix_rank(factors, rtol=1e-9)]
        blocks = self.assembled(name, candidates[samples], drag)
        return np.tensordot(np.linalg.pinv(factors[samples]), blocks, 1)

    def assembled(self, name: str, corners: Array, drag: Array | None) -> Array:
        """A form's matrices on some cells as DOLFINx assembles them, one by one."""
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


def jacobians(corners: Array) -> Array:
    """The derivatives of the maps from the reference cell to cells with ``corners``."""
    return (corners[:, 1:] - corners[:, :1]).mT


def _candidate_distortions(dim: int) -> Array:
    shape = (_CANDIDATES, dim + 1, dim)
    return np.random.default_rng(0).uniform(-_DISTORTION, _DISTORTION, shape)


def _geometric_factors(name: str, corners: Array, drag: Array | None) -> Array:
    """The numbers in which a form's matrix is linear under Piola's map, (cells, factors).

    With the Jacobian J, a velocity is J·û/det J, its gradient is J·∇û·J⁻¹/det J, and the cell's
    volume is in proportion to |det J|.
    """
    jacobian = jacobians(corners)
    determinant = np.linalg.det(jacobian)[:, None, None]
    if name == "divergence":
        factors = np.sign(determinant)
    elif name == "load":
        factors = np.sign(determinant) * jacobian
    elif drag is not None:
        factors = jacobian.mT @ drag @ jacobian / np.abs(determinant)
    else:  # The symmetric stress adds a term in 1/|det J|, which is a combination of these.
        inverse = np.linalg.inv(jacobian)
        of_values = jacobian.mT @ jacobian / np.abs(determinant)
        factors = np.einsum("kab,kcd->kabcd", of_values, inverse @ inverse.mT)
    return factors.reshape(len(corners), -1)
