"""The baseline for images: staggered differences, as in most voxel codes, by MINRES and pyamg.

It shares no code with lodstokes. The preconditioner is built like ours: one multigrid
cycle for the velocities, and for the pressures the identity plus a cycle on Darcy's operator.
The flow runs along x, between walls or with periodic sides, with ν = 1 and voxels of size 1.
"""

from typing import Any

import numpy as np
import pyamg
import scipy.ndimage
import scipy.sparse
from scipy.linalg.blas import daxpy as axpy
from scipy.sparse.linalg import cg

Array = Any


def _numbered(mask: Array) -> Array:
    return np.where(mask, np.cumsum(mask, dtype=np.int32).reshape(mask.shape) - 1, -1)


def _component(pores: Array, cells: Array, axis: int) -> tuple[Any, Any, Array]:
    """The Laplacian of the velocities across an array axis, their gradient, and their volumes."""
    along_flow = axis == pores.ndim - 1
    widths = [(int(other == axis),) * 2 for other in range(pores.ndim)]
    padded = np.pad(pores, widths, "edge" if along_flow else "constant")
    beside = np.delete(padded, 0, axis).astype(np.int8) + np.delete(padded, -1, axis)
    faces = _numbered(beside == 2)
    index = np.nonzero(beside == 2)
    count = len(index[0])
    at_end = along_flow & ((index[-1] == 0) | (index[-1] == pores.shape[-1]))
    volumes = np.where(at_end, 0.5, 1.0)

    rows, columns, values = [], [], []
    diagonal = np.zeros(count)
    for direction in range(pores.ndim):
        for step in (-1, 1):
            moved = index[direction] + step
            inside = (moved >= 0) & (moved < faces.shape[direction])
            there = (*index[:direction], np.where(inside, moved, 0), *index[direction + 1 :])
            other = np.where(inside, faces[there], -1)
            weight = volumes if direction != axis else np.ones(count)
            # A flat wall is half a voxel away, and a face on the solid a whole one.
            wall = (direction != axis) & (~inside | (beside[there] == 0))
            opening = ~inside & (direction == pores.ndim - 1)
            diagonal += weight * (1 + wall) * ~opening
            rows.append(np.flatnonzero(other >= 0).astype(np.int32))
            columns.append(other[rows[-1]])
            values.append(-weight[rows[-1]])
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    laplacian = scipy.sparse.csr_array(entries, (count, count)) + scipy.sparse.diags_array(diagonal)

    numbers = np.pad(cells, widths, constant_values=-1)
    below, above = np.delete(numbers, -1, axis)[index], np.delete(numbers, 0, axis)[index]

    def picking(cell: Array) -> Any:
        found = np.flatnonzero(cell >= 0).astype(np.int32)
        entries = np.ones(len(found)), (found, cell[found])
        return scipy.sparse.csr_array(entries, (count, int(cells.max()) + 1))

    return laplacian.tocsr(), picking(above) - picking(below), volumes


def _periodic_component(pores: Array, cells: Array, axis: int) -> tuple[Any, Any, Array]:
    """The same as :func:`_component` for periodic sides. Each voxel has its lower face."""
    beside = pores.astype(np.int8) + np.roll(pores, 1, axis)
    is_face, count = beside == 2, int(np.count_nonzero(beside == 2))
    faces = _numbered(is_face)

    def picking(numbers: Array, size: int) -> Any:
        found = np.flatnonzero(numbers >= 0).astype(np.int32)
        return scipy.sparse.csr_array((np.ones(len(found)), (found, numbers[found])), (count, size))

    laplacian = scipy.sparse.csr_array((count, count))
    for direction in range(pores.ndim):
        for step in (-1, 1):
            wall = (direction != axis) & (np.roll(beside, step, direction)[is_face] == 0)
            others = picking(np.roll(faces, step, direction)[is_face], count)
            laplacian += scipy.sparse.diags_array(1.0 + wall) - others
    above, below = (picking(np.roll(cells, n, axis)[is_face], int(pores.sum())) for n in (0, 1))
    return laplacian.tocsr(), above - below, np.ones(count)


def _cycle(matrix: Any, coarsening: str) -> Any:
    sweeps = {
        "presmoother": ("gauss_seidel", {"sweep": "forward"}),
        "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
    }
    if coarsening == "classical":
        return pyamg.ruge_stuben_solver(matrix, max_coarse=300, **sweeps).aspreconditioner()
    smooth = ("jacobi", {"weighting": "local"})
    return pyamg.smoothed_aggregation_solver(
        matrix, smooth=smooth, improve_candidates=None, max_coarse=300, **sweeps
    ).aspreconditioner()


def permeability(
    pores: Array, residual: float = 1e-4, coarsening: str = "classical", periodic: bool = False
) -> tuple[float, int]:
    """k along x of a [z, y, x] mask, in voxel areas, and the steps to a relative ``residual``."""
    if not periodic:
        labels = scipy.ndimage.label(pores)[0]
        pores = pores & np.isin(labels, np.intersect1d(labels[..., 0], labels[..., -1]))
    cells, component = _numbered(pores), _periodic_component if periodic else _component
    parts = [component(pores, cells, axis) for axis in range(pores.ndim)]
    viscous = scipy.sparse.block_diag([part[0] for part in parts], format="csr")
    gradient = scipy.sparse.vstack([part[1] for part in parts], format="csr")
    volumes = np.concatenate([part[2] for part in parts])
    faces, size = len(volumes), sum(gradient.shape)

    velocities = _cycle(viscous, coarsening)
    conductivity = cg(viscous, volumes, rtol=0.1, M=velocities)[0] / volumes
    conductivity = np.maximum(conductivity, 1 / viscous.diagonal())
    darcy = (gradient.T @ scipy.sparse.diags_array(conductivity) @ gradient).tocsr()
    if periodic:  # Nothing fixes the level of the pressure in any pore.
        darcy += 1e-6 * scipy.sparse.eye_array(darcy.shape[0], format="csr")
    pressures = _cycle(darcy, coarsening)

    def precondition(vector: Array) -> Array:
        on_cells = vector[faces:] + 2 * (pressures @ vector[faces:])
        return np.concatenate([velocities @ vector[:faces], on_cells])

    matrix = scipy.sparse.block_array([[viscous, gradient], [gradient.T, None]], format="csr")
    driven = parts[-1][2]  # The volumes of the velocities along x, which come last.
    load = np.zeros(size)
    load[faces - len(driven) : faces] = driven
    solution, steps = _minres(matrix, load, precondition, residual)
    return float(solution @ (2 * load - matrix @ solution)) / pores.size, steps


def _minres(matrix: Any, load: Array, precondition: Any, residual: float) -> tuple[Array, int]:
    """MINRES to a residual relative to the load, which SciPy's version cannot be asked for."""
    solution, before, direction, older = (np.zeros_like(load) for _ in range(4))
    latest = load.copy()
    search = precondition(load)
    first = left = norm = np.sqrt(search @ latest)
    norm_before = 1.0
    rotations = [(1.0, 0.0), (1.0, 0.0)]
    for step in range(1, 1000):
        # A Lanczos step gives the next column of the tridiagonal matrix.
        search /= norm
        product = matrix @ search
        diagonal = search @ product
        axpy(latest, product, a=-diagonal / norm)
        latest, before = axpy(before, product, a=-norm / norm_before), latest
        # The last two Givens rotations turn that column into the next direction.
        (cos_before, sin_before), (cos, sin) = rotations
        axpy(older, search, a=-sin_before * norm)
        axpy(direction, search, a=-sin * diagonal - cos_before * cos * norm)
        direction, older = search, direction
        pivot = cos * diagonal - cos_before * sin * norm
        search = precondition(latest)
        norm_before, norm = norm, np.sqrt(search @ latest)
        # A new rotation gives the length of the step, and the residual that is left.
        length = np.hypot(pivot, norm)
        rotations = [(cos, sin), (pivot / length, norm / length)]
        direction /= length
        axpy(direction, solution, a=left * pivot / length)
        left *= -norm / length
        if abs(left) <= residual * first:
            return solution, step
    raise RuntimeError("The baseline did not converge.")
