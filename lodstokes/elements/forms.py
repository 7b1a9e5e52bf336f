"""The paper's forms in UFL, and the compilation of forms and expressions.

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
from ..support.arrays import Array, Sparse
from ..support.compiling import compiled
from ..support.parallel import Comm, rank_on_node, together

Expression = Any  # UFL ships no usable type information.


def energy(u: Expression, v: Expression, viscosity: Expression, drag: Expression) -> ufl.Form:
    """a(u, v) = (ν∇u, ∇v) + (σu, v), for a scalar or a tensor σ."""
    viscous = viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    return viscous + ufl.inner(drag * u, v) * ufl.dx


def divergence(v: Expression, q: Expression) -> ufl.Form:
    """b(v, q) = -(q, div v)."""
    return -q * ufl.div(v) * ufl.dx


def velocity_element(dim: int) -> Expression:
    """The Crouzeix-Raviart element: linear, and continuous at the midpoints of facets."""
    return basix.ufl.element("CR", CELL_NAMES[dim], 1, shape=(dim,))


def pressure_element(dim: int) -> Expression:
    """The piecewise constant element."""
    return basix.ufl.element("DG", CELL_NAMES[dim], 0)


def compile_form(form: ufl.Form) -> dolfinx.fem.forms.CompiledForm:
    """Compile a form on this rank alone, for use on any mesh. See :func:`in_turn`."""
    return compiled(lambda options: dolfinx.fem.compile_form(MPI.COMM_SELF, form, None, options))


def compile_expression(expression: Expression, points: Array) -> dolfinx.fem.Expression:
    """Compile an expression at some points of the reference cell, on this rank alone."""
    return compiled(
        lambda options: dolfinx.fem.Expression(expression, points, MPI.COMM_SELF, None, options)
    )


def in_turn[T](comm: Comm, compiler: Callable[[], T]) -> T:
    """Compile so that no two ranks race on a cache, whether or not nodes share it. Collective.

    Rank 0 goes first, then the first rank of every other node, and the rest find the result.
    """
    is_first_on_node = rank_on_node(comm)[0] == 0
    with together(comm):
        if comm.rank == 0:
            compiler()
    with together(comm):
        if is_first_on_node and comm.rank > 0:
            compiler()
    with together(comm):
        result = compiler()
    return result


def assemble(form: dolfinx.fem.Form) -> Sparse:
    """The matrix of a bilinear form on a mesh that lives on this rank alone."""
    matrix = dolfinx.fem.petsc.assemble_matrix(form)
    matrix.assemble()
    starts, columns, values = matrix.getValuesCSR()
    result = Sparse((values, columns, starts), shape=matrix.getSize())
    matrix.destroy()
    return result
