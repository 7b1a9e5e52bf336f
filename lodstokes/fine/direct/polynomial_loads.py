"""The condensed loads of all forces that are polynomials on the coarse cells.

With these, such a force needs no fine work. A cell has k of them: each Bernstein polynomial in
each direction.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...mesh import polynomials, refinement
from ...problem.forces import polynomial_forces
from ...problem.stokes import StokesProblem
from ...support.arrays import Array
from .tree import Tree


@dataclass(frozen=True, eq=False)
class PolynomialLoads:
    """Those of the owned cells.

    Attributes:
        traces: The trace load of each force, (cells, trace, k).
        integrals: The map from a cell's trace to the integral of its extension, (cells, trace, d).
        bubble_integrals: The integral of each force's bubble, (cells, d, k).
    """

    traces: Array
    integrals: Array
    bubble_integrals: Array


def polynomial_loads(problem: StokesProblem, tree: Tree, degree: int) -> PolynomialLoads:
    """Condense the forces up to a degree. Not collective."""
    dim, element = problem.grid.dim, problem.layout.element
    # The load of a constant force, tested plainly, gives integrals. So those come along.
    forces = problem.load_matrices @ polynomial_forces(element, degree)
    constants = problem.matrices.load @ polynomial_forces(element, 0)
    on_children = polynomials.restriction(refinement.children(dim) / 2, degree)
    restrict = np.array([np.kron(scipy.linalg.block_diag(r, 1), np.eye(dim)) for r in on_children])
    loads, bubbles = tree.polynomial_loads(np.concatenate([forces, constants], axis=2), restrict)
    parts = loads[:, :, :-dim], loads[:, :, -dim:], bubbles[:, -dim:, :-dim]
    return PolynomialLoads(*map(np.ascontiguousarray, parts))
