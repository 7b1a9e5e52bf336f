"""The load of a force on each fine cell, in flux coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem.boundary import Boundary
from ..problem.forces import FineForce, force_on_simplices
from ..support.arrays import Array
from ..support.parallel import together
from .stokes import StokesProblem

Loads = Callable[[slice], Array]  # Gives those on some owned cells, (cells, fine cells, n).


@dataclass(frozen=True, eq=False)
class KnownLoads:
    """A force that is given by its loads on all owned cells."""

    values: Array


def fine_force(problem: StokesProblem, force: Any, name: str = "force") -> FineForce:
    """Prepare to project a force on the pieces of the fine cells. Collective."""
    mesh = problem.mesh
    on_simplices = force_on_simplices(force, problem.grid, problem.layout.element, name)

    def on_cells(cells: slice) -> Array:
        values = mesh.by_cell(on_simplices(mesh.simplices_of(cells)))
        return values.reshape(*values.shape[:2], -1)

    return on_cells


def force_loads(problem: StokesProblem, force: Any, name: str = "force") -> Loads:
    """Prepare to compute a force's loads. Collective."""
    if isinstance(force, KnownLoads):
        return lambda cells: force.values[cells].copy()
    field = fine_force(problem, force, name)
    return lambda cells: problem.matrices.apply(problem.load_matrices, cells, field(cells))


def local_loads(problem: StokesProblem, field: FineForce) -> Loads:
    """The loads of a force on the local basis, in place of flux coordinates."""
    matrices = problem.matrices
    table = matrices.to_fluxes.mT @ problem.load_matrices
    return lambda cells: matrices.apply(table, cells, field(cells))


def given_fluxes(problem: StokesProblem, boundary: Boundary) -> Loads:
    """A boundary's given velocities in flux coordinates, with zeros on all other faces."""
    return lambda cells: _from_boundary(
        problem, cells, boundary, boundary.velocity, problem.matrices.frame_to_flux(cells)
    )


def pressure_loads(problem: StokesProblem, boundary: Boundary) -> Loads:
    """The loads of a boundary's pressures."""

    def loads(cells: slice) -> Array:
        maps = np.linalg.inv(problem.matrices.frame_to_flux(cells)).mT
        return _from_boundary(problem, cells, boundary, boundary.load, maps)

    return loads


def _from_boundary(
    problem: StokesProblem, cells: slice, boundary: Boundary, data: Array, maps: Array
) -> Array:
    """Data on the coarse faces, taken to the fine cells beside them by a map for each face."""
    mesh = problem.mesh
    element = problem.layout.element
    faces = mesh.tessellation.cell_faces[mesh.cells][cells]
    traces = problem.layout.by_fine_face(boundary.on(data, faces.ravel()))
    result = np.zeros((len(faces), mesh.fine_per_cell * mesh.sides, element.per_face))
    result[:, mesh.boundary_faces] = traces.reshape(*faces.shape, *traces.shape[1:]) @ maps.mT
    return result.reshape(len(faces), mesh.fine_per_cell, element.per_cell)


def all_loads(problem: StokesProblem, loads: Loads) -> Array:
    """Some loads on all owned cells, computed chunk by chunk. Collective."""
    result = np.empty((*problem.viscosity.shape, problem.layout.element.per_cell))
    with together(problem.grid.comm):
        for cells in problem.chunks:
            result[cells] = loads(cells)
    return result


def momentum_loads(problem: StokesProblem, velocity: Array) -> Array:
    """The loads (u, v) of a velocity u in the local basis. Collective."""
    matrices = problem.matrices
    masses = matrices.from_fluxes.mT @ matrices.mass
    return all_loads(problem, lambda cells: matrices.apply(masses, cells, velocity[cells]))


def projected_velocity(problem: StokesProblem, field: Any, name: str) -> Array:
    """The L² projection of any vector field onto the local basis of each fine cell. Collective."""
    matrices = problem.matrices
    values = fine_force(problem, field, name)
    projection = np.linalg.solve(matrices.from_fluxes.mT @ matrices.mass, matrices.load)
    return all_loads(problem, lambda cells: matrices.apply(projection, cells, values(cells)))
