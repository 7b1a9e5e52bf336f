"""The distance of a solution from another, or from exact fields."""

from typing import Any

from ..flow import distances
from ..flow.norms import Norms, norms
from ..results.solution import Solution
from ..support.exceptions import InputError


def errors(solution: Solution, reference: Solution | tuple[Any, Any]) -> Norms:
    """Return the ``Norms`` of the difference between a solution and a reference. Collective.

    The norms are absolute. The ``reference`` may be a ``Solution`` with any element and any coarse
    mesh, if the two fine meshes are equal or one refines the other. The energy norm then uses the
    reference's coefficients.

    The reference may also be a pair of the exact velocity and pressure, as functions of ``x``, UFL
    expressions or ``Function``s. They should be smooth inside each fine cell. If no side has a
    ``Pressure``, a constant in that pressure is ignored.

    The norm ``coarse_pressure`` uses the coarse cells of ``solution``. If the reference has the
    finer mesh, it uses the reference's coarse cells. With the element ``"cube"``, a norm may be off
    by 0.5 % of its own value, unless the reference has the same element and grid.

    >>> problem, stirring = ls.StokesProblem(ls.box((4, 4), 2)), lambda x: (-x[1], x[0])
    >>> fine, coarse = ls.solve_fine(problem, stirring), ls.LOD(problem).solve(stirring)
    >>> ls.errors(coarse, fine).energy / fine.norms.energy < 1e-4
    True
    >>> grid, lid = ls.box((2, 2), 1, periodic="x"), {"ymax": ls.Velocity((1, 0))}
    >>> sheared = ls.solve_fine(ls.StokesProblem(grid, boundary=lid))
    >>> ls.errors(sheared, (lambda x: (x[1], 0), 0)).h1 < 1e-10
    True
    """
    is_pair = isinstance(reference, tuple | list) and len(reference) == 2
    if not (isinstance(solution, Solution) and (is_pair or isinstance(reference, Solution))):
        raise InputError(
            "errors compares a Solution with another, or with a pair (velocity, pressure) of exact "
            "fields."
        )
    if not isinstance(reference, Solution):
        return distances.from_exact(solution.flow.fields, *reference)
    is_alike = solution.problem.element == reference.problem.element
    if all(solution.grid.comm.allgather(is_alike and solution.grid.matches(reference.grid))):
        return norms(solution.flow.fields, reference.flow.fields)
    return distances.between(solution.flow.fields, reference.flow.fields)
