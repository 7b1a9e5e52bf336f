"""The true energy error of a flow, by quadrature against an exact or a much finer one. One rank."""

import functools

import numpy as np

from lodstokes.mesh import refinement


def _on_simplex(mesh, simplex, values):
    """From values (fine cells, pieces, ...) on a solver's coarse cell to one of its simplices."""
    return mesh.by_simplex(values[None])[simplex % mesh.pieces]


def _tables(solution, points):
    """For a kind of cell, its functions' values and gradients at these points of each piece."""
    points = solution.problem.mesh.cell_type.on_all_pieces(points)
    parts = np.array_split(points, -(-len(points) // 64))

    @functools.cache
    def of_kind(kind):
        bases = solution.problem.matrices.bases[[kind]]
        gradients = [bases.gradients(part, np.eye(len(part)))[0] for part in parts]
        return bases.values(points)[0], np.concatenate(gradients)

    return of_kind


def _values_and_gradients(solution, simplex, tables):
    """The whole velocity, with its bubbles, at the tables' points in a coarse simplex's fine ones.

    The shapes are (fine cells, points, d) and (fine cells, points, d, d).
    """
    mesh = solution.problem.mesh
    cell = simplex // mesh.pieces
    kinds = solution.problem.matrices.kinds(slice(cell, cell + 1))[0]
    velocity = solution.flow.fields.velocity[cell]
    found = [np.empty((len(kinds), *table.shape[:-1])) for table in tables(kinds[0])]
    for kind in np.unique(kinds):
        for each, table in zip(found, tables(kind), strict=True):
            each[kinds == kind] = np.tensordot(velocity[kinds == kind], table, (-1, -1))
    return tuple(
        _on_simplex(mesh, simplex, each.reshape(len(kinds), mesh.pieces, -1, *each.shape[2:]))
        for each in found
    )


def _exact(velocity, x, dim, step):
    """A function of x (3, ...) and its gradient, by the complex step."""

    def at(points):
        return np.stack([part + 0 * points[0] for part in velocity(points)[:dim]], axis=-1)

    slopes = [at(x + 1j * step * unit[:, None, None]).imag / step for unit in np.eye(3)[:dim]]
    return at(x), np.stack(slopes, axis=-1)


def energy_error(solution, truth):
    """The broken energy norm of the error, over that of the solution.

    ``truth`` is a function of x, or a solution on the same coarse mesh with more refinements.
    """
    problem, grid, dim = solution.problem, solution.grid, solution.grid.dim
    further = 0 if callable(truth) else truth.grid.refinements - grid.refinements
    points, weights = grid.cell_type.quadrature(8)
    in_parent = (points @ refinement.fine_cells(grid.cell_type, further) / 2**further).reshape(
        -1, dim + 1
    )
    weights = np.tile(weights / weights.sum(), 2 ** (dim * further)) / 2 ** (dim * further)
    own_tables = _tables(solution, in_parent)
    true_tables = None if callable(truth) else _tables(truth, points)
    squared = 0.0
    for cell, volume in enumerate(grid.tessellation.volumes / grid.fine_per_cell):
        values, gradients = _values_and_gradients(solution, cell, own_tables)
        if callable(truth):
            x = grid.fine_points(points, slice(cell, cell + 1))[:, 0]
            true_values, true_gradients = _exact(truth, x, dim, 1e-30)
        else:
            true_values, true_gradients = _values_and_gradients(truth, cell, true_tables)
        values -= true_values.reshape(values.shape)
        gradients -= true_gradients.reshape(gradients.shape)
        if problem.stress == "symmetric":
            gradients = (gradients + gradients.mT) / np.sqrt(2)
        viscosity, drag = (
            _on_simplex(problem.mesh, cell, each[cell // problem.mesh.pieces, :, None])
            for each in (problem.viscosity, problem.drag)
        )
        squared += volume * viscosity @ np.square(gradients).sum((2, 3)) @ weights
        squared += volume * drag @ np.square(values).sum(2) @ weights
    return np.sqrt(squared) / solution.norms.energy
