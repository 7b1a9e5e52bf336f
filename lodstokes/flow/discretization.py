"""The error of a flow on the fine mesh against the true flow, estimated from the flow alone.

For the element of second order, the estimate η² is a multiple of the energy of the bubbles, or on
each coarse cell the sum of ``kinks.py`` if that is larger. To this comes the energy that averaging
the coefficients may have lost. For CR and MTW, with w(a) = a⁺a⁻/(a⁺ + a⁻) on the two cells K of a
fine face, it is

    η² = Σ w(ν|K|) · |jump of the tangential gradient of u|²
           + 1.5 · w(σ|K|) · s² · mean of (jump of u·n)²,

where s is 1 unless the face is much longer than its cell is high. MTW adds its bubbles and kinks.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..discrete.stokes import StokesProblem
from ..elements.choice import CUBE, QUADRATIC
from ..elements.forms import in_turn
from ..linalg import kernels
from ..problem.averaging import lost_energy, sliding_drag
from ..support.arrays import Array
from ..support.parallel import total
from ..support.progress import one_thread
from .cell_sums import FineCells
from .fields import Fields
from .jumps import jump_energies
from .kinks import bubble_traction_energies, kink_energies

# A flow whose energy norm is below this share of what its pressure or its speed could cause is
# rounding: a fluid at rest under gravity, or one that moves as a rigid body.
_ROUNDING = 1e-11

# The weights of the sums in η². They are fitted to the exact flows of tests/helpers/known_flows.py.
_WEIGHT = {2: 1.0, 3: 1.7}
_FRICTION_WEIGHT = 1.5
_WEIGHT_OF_BUBBLES = {QUADRATIC: 3.0, CUBE: 1.0}  # Where they are all of the estimate.
_WEIGHT_OF_TRACTIONS = 0.2  # So that they count only where all else fails.
_JUMP = 0.6  # Of the largest given velocity. Smooth data differ by less between two fine faces.


@dataclass(frozen=True, eq=False)
class MeshError:
    """The estimated squared energy error η², and its parts.

    Attributes:
        squared: η².
        regular: η² without the coarse cells at a jump of the given velocity. The true flow has
            infinite energy there, as in the corners of a lid, and no mesh resolves it.
        of_drag: The part of η² that is due to drag: the friction sum, and the rest as far as the
            drag dissipates the flow's energy.
        energy: a(u, u) of the flow; 0 if that is nothing but rounding.
        by_cell: The part of ``regular`` on each owned coarse cell.
    """

    squared: float
    regular: float
    of_drag: float
    energy: float
    by_cell: Array

    def relative(self, part: float) -> float:
        """The root of a part of η², over the flow's energy norm."""
        return math.sqrt(max(part, 0) / self.energy) if self.energy else 0.0


@one_thread()
def mesh_error(fields: Fields) -> MeshError:
    """Estimate the energy error of a flow's discretization. Collective.

    For an element of first order, η² is the sum of ``jumps.py``. An element with bubbles adds their
    energy, since they are what keeps its polynomial part from being the whole flow. Where they
    lock, ``kinks.py`` takes over. Last comes what the averages of the coefficients have lost.
    """
    problem = fields.problem
    mesh = fields.problem.mesh
    element = fields.problem.layout.element
    in_turn(mesh.comm, kernels.module)
    cells = FineCells(problem.matrices, slice(None), fields.velocity)
    weight = _WEIGHT[mesh.dim]
    errors = friction = np.zeros(mesh.owned_cells)
    if element.degree == 1:
        viscous, friction = (weight * jump_energies(fields) * [1, _FRICTION_WEIGHT]).T
        errors = viscous + friction
    else:
        weight = _WEIGHT_OF_BUBBLES[problem.element]
    if element.higher_moments:
        errors = errors + weight * cells.energy(problem, first=element.polynomial)
        errors = np.maximum(errors, kink_energies(fields))
    if element.higher_moments and element.degree == 1:
        errors = np.maximum(errors, _WEIGHT_OF_TRACTIONS * bubble_traction_energies(fields))
    errors += _lost_by_averages(problem, cells)
    regular = np.where(_at_jumps_of_data(problem)[mesh.cells], 0, errors)
    own = [errors, regular, friction, cells.viscous_energy(problem), cells.drag_energy(problem)]
    sums = total(mesh.comm, np.array([*map(np.sum, own), _scale(fields)])).tolist()
    squared, of_regular, of_friction, by_viscosity, by_drag, scale = sums
    energy = by_viscosity + by_drag
    if energy <= _ROUNDING**2 * scale:
        return MeshError(squared, of_regular, of_friction, 0.0, regular)
    of_drag = of_friction + max(of_regular - of_friction, 0) * (by_drag / energy) ** 2
    return MeshError(squared, of_regular, 0.0 if element.conforming else of_drag, energy, regular)


def _lost_by_averages(problem: StokesProblem, cells: FineCells) -> Array:
    """The squared error that the coefficients' variation inside the fine cells adds, on each owned
    coarse cell."""
    matrices = problem.matrices
    result = np.zeros(problem.mesh.owned_cells)
    if (variation := problem.sampled_viscosity.variation) is not None:
        weights = lost_energy(variation, problem.viscosity)
        result += cells.sum_of(matrices.viscous, weights, centred=True)
    if (variation := problem.sampled_drag.variation) is not None:
        floor = sliding_drag(problem.mesh, problem.viscosity)
        result += cells.sum_of(matrices.mass, lost_energy(variation, problem.mean_drag, floor))
    return result


def _at_jumps_of_data(problem: StokesProblem) -> Array:
    """Mark the coarse cells with a vertex at which the given velocity jumps."""
    tessellation = problem.mesh.tessellation
    boundary = problem.boundary
    dim = problem.mesh.dim
    if not boundary.velocity.any():
        return np.zeros(len(tessellation.cells), dtype=bool)
    # The fine faces at the corners of a coarse face.
    at_corners = tessellation.cell_type.face_type.hats(problem.layout.fine_centres).argmax(axis=0)
    given = np.zeros((len(boundary.types), len(at_corners), dim))
    given[boundary.data_faces] = boundary.velocity[:, at_corners, :dim]
    held = ~boundary.free.any(axis=1)
    values = (given @ tessellation.frames)[held]
    vertices = tessellation.face_vertices[held]
    least, most = (np.full(tessellation.points.shape, end) for end in (np.inf, -np.inf))
    np.minimum.at(least, vertices, values)
    np.maximum.at(most, vertices, values)
    jumps = (most - least).max(axis=1) > _JUMP * np.abs(boundary.velocity[:, :, :dim]).max()
    return jumps[tessellation.cells].any(axis=1)


def _scale(fields: Fields) -> float:
    """The energy of a flow that varies from cell to cell with all of this one's speed, and of one
    that all of its pressure drives. The first fine cell stands for each owned coarse cell."""
    problem = fields.problem
    mesh = fields.problem.mesh
    volumes = mesh.tessellation.volumes[mesh.cells]
    squared_sizes = (volumes / mesh.fine_per_cell) ** (2 / mesh.dim)
    viscosity = problem.viscosity[:, 0]
    by_speed = viscosity * np.square(fields.velocity[:, 0, : mesh.dim]).sum(axis=1) / squared_sizes
    stiffness = viscosity + np.abs(problem.drag_entries[:, 0]).max(axis=1) * squared_sizes
    return float(volumes @ (by_speed + fields.pressure[:, 0] ** 2 / stiffness))
