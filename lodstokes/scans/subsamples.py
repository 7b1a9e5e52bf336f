"""The porosity and k of each cube into which a sample is cut. Collective."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..io.cube_results import CubeResults
from ..mesh.box import AXES
from ..results.permeability import Permeability
from ..samples.cubes import Cubes
from ..samples.labels import SOLID
from ..samples.sample import Sample
from ..samples.specimen import Specimen
from ..solvers.voxels.cost import voxel_bytes
from ..support.arrays import Array
from ..support.memory import rank_memory
from ..support.parallel import Comm, together, total
from ..support.progress import Progress, log, quiet
from ..support.slabs import slabs
from .measuring import measure_part
from .sample_method import SampleMethod

_HEADROOM = 1.25  # The cube with the most pores need not take the most memory.


def with_subsamples(
    result: Permeability, sample: Sample, all_cubes: list[Cubes], method: SampleMethod, comm: Comm
) -> Permeability:
    """The result of a whole sample, with those of its cubes."""
    solver = method.solver if method.checkpoint is None else "auto"
    method = replace(method, keep=False, checkpoint=None, solver=solver)
    found = [_solved(sample, cubes, method, comm) for cubes in all_cubes]
    return replace(
        result,
        subsamples={each.cubes.edge: {"porosity": each.porosity, **each.k} for each in found},
        subsample_errors={each.cubes.edge: each.errors for each in found},
        _cubes=found,
        _comm=comm,
    )


def _solved(sample: Sample, cubes: Cubes, method: SampleMethod, comm: Comm) -> CubeResults:
    """Each rank solves cubes of its own, if there are enough and they fit. Else all solve each."""
    pores = _pores(sample, cubes)
    order = sorted(cubes, key=lambda index: -pores[index])
    log.info("%d subsamples of the edge %d ...", len(order), cubes.edge)
    with together(comm):
        needed = voxel_bytes(
            cubes.part(sample, order[0]), MPI.COMM_SELF, method.accuracy, method.tolerance
        )
    is_dealt = _HEADROOM * needed < rank_memory(comm) and len(order) >= comm.size
    team, dealt_to = (MPI.COMM_SELF, comm) if is_dealt else (comm, MPI.COMM_SELF)
    turn = [*range(dealt_to.size), *reversed(range(dealt_to.size))]  # That evens out the pores.
    own = [index for n, index in enumerate(order) if turn[n % len(turn)] == dealt_to.rank]
    rows = np.zeros((*cubes.shape, 2 + 2 * len(sample.axes)))
    with together(dealt_to), Progress(f"edge {cubes.edge}", len(own), comm.rank == 0) as progress:
        for index in own:
            with quiet():
                rows[index] = _row(cubes.part(sample, index), method, team)
            progress.advance(1)
    inside, porosity, *of_axes = np.moveaxis(total(dealt_to, rows), -1, 0).copy()
    names = [AXES[axis] for axis in sample.axes]
    k, errors = (dict(zip(names, of_axes[start::2], strict=True)) for start in (0, 1))
    return CubeResults(cubes, inside, porosity, k, errors)


def _pores(sample: Sample, cubes: Cubes) -> Array:
    """The fluid and microporous voxels in each cube."""
    rows = sample.rows[tuple(slice(cubes.edge * count) for count in cubes.shape)]
    by_cube = [size for count in cubes.shape[1:] for size in (count, cubes.edge)]
    pores = np.zeros(cubes.shape, dtype=np.int64)
    for part in slabs(rows):
        is_pore = (rows[part] < SOLID).reshape(-1, *by_cube)
        in_slices = np.count_nonzero(is_pore, axis=tuple(range(2, is_pore.ndim, 2)))
        np.add.at(pores, np.arange(part.start, part.stop) // cubes.edge, in_slices)
    return pores


def _row(part: Sample, method: SampleMethod, comm: Comm) -> list[float]:
    """A cube's share inside the sample, its porosity, and along each axis k and its error."""
    inside = part.inside / part.phases.size
    axes = len(part.axes)
    if not inside:
        return [0.0, *[np.nan] * (1 + 2 * axes)]
    if not part.is_held:
        return [inside, part.porosity, *[np.inf, 0.0] * axes]
    result = measure_part(Specimen(part.phases.shape, part, part.eased()), method, comm)
    row = [inside, result.porosity]
    for name, k in result.permeability.items():
        error = result.discretization_error.get(name, np.nan) + result.multiscale_error.get(name, 0)
        row += [k, error]
    return row
