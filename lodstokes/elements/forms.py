"""The physics, as UFL forms. Both engines and the resolved solver take it from here.

For -div(ν∇u) + σu + ∇p = f and div u = 0, equation (2.2) of Hauck and Lozinski reads
a(u, v) + b(v, p) = (f, v) and b(u, q) = 0.
"""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import ufl

from ..mesh.convert import CELL_NAMES
from ..support.arrays import Sparse
from ..support.parallel import Comm, together

Expression = Any  # UFL ships no usable type information.


def energy(u: Expression, v: Expression, viscosity: Expression, drag: Expression) -> ufl.Form:
    """a(u, v) = (ν∇u, ∇v) + (σu, v), with the gradient taken cell by cell."""
    return (viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) + drag * ufl.inner(u, v)) * ufl.dx


def divergence(v: Expression, q: Expression) -> ufl.Form:
    """b(v, q) = -(q, div v)."""
    return -q * ufl.div(v) * ufl.dx


def load(f: Expression, v: Expression) -> ufl.Form:
    """(f, v)."""
    return ufl.inner(f, v) * ufl.dx


def face_integrals(v: Expression, multiplier: Expression, faces: ufl.Measure) -> ufl.Form:
    """c(v, μ) = Σ ∫ μ·v over interior facets, on which both sides of v have the same mean."""
    return ufl.inner(ufl.avg(v), multiplier("+")) * faces


def velocity_element(dim: int, broken: bool = False) -> Expression:
    """The Crouzeix-Raviart element: linear, and continuous at the midpoints of facets."""
    return basix.ufl.element("CR", CELL_NAMES[dim], 1, shape=(dim,), discontinuous=broken)


def pressure_element(dim: int) -> Expression:
    """The piecewise constant element."""
    return basix.ufl.element("DG", CELL_NAMES[dim], 0)


def compile_form(form: ufl.Form) -> dolfinx.fem.forms.CompiledForm:
    """Compile a form on this rank alone, for use on any mesh. See :func:`in_turn`."""
    return dolfinx.fem.compile_form(MPI.COMM_SELF, form)


def in_turn[T](comm: Comm, compiler: Callable[[], T]) -> T:
    """Compile on rank 0 first, so that the others find the result in the cache. Collective."""
    with together(comm):
        if comm.rank == 0:
            compiler()
    with together(comm):
        compiled = compiler()
    return compiled


def assemble(form: dolfinx.fem.Form) -> Sparse:
    """The matrix of a bilinear form on a mesh that lives on this rank alone."""
    matrix = dolfinx.fem.petsc.assemble_matrix(form)
    matrix.assemble()
    result = Sparse(matrix.getValuesCSR()[::-1], shape=matrix.getSize())
    matrix.destroy()
    return result
