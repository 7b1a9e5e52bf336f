"""Flows as ``.bp`` files, through DOLFINx's writer for ADIOS2. Everything is collective."""

import ctypes
from pathlib import Path

import dolfinx

from ..flow.fields import Fields
from ..flow.functions import pressure_function, raised, tensor_function, velocity_function
from ..support.disks import require_space
from ..support.exceptions import InputError
from ..support.parallel import on_first_rank
from .atomic import writing
from .text import uncoloured

_BYTES_A_NODE = 41  # Its coordinates, its number, its mark as a ghost, and its entry in a cell.
_BYTES_OF_METADATA = 2**15  # For each rank.


def write_adios(
    fields: Fields, draft: Path, path: Path, time: float, extra: tuple[str, ...]
) -> None:
    """Write the draft of the result at ``path``, with some ``extra`` fields."""
    if not dolfinx.has_adios2:
        raise InputError("This DOLFINx was built without ADIOS2, which .bp needs. Use .pvtu.")
    grid = fields.problem.grid
    degree = fields.problem.layout.element.degree
    others = [pressure_function(fields), *(tensor_function(fields, name) for name in extra)]
    # The writer takes constants on the cells, and beside these only functions of one element.
    if degree > 1:
        others = [raised(grid, function, degree) for function in others]
    functions = [raised(grid, velocity_function(fields), degree), *others]

    # Only some ranks would meet a full disk, and leave the others waiting. So room is tried first.
    nbytes = grid.comm.allreduce(_bytes_of(functions))

    def try_room() -> None:
        with writing(path):
            require_space(draft.parent, nbytes)

    on_first_rank(grid.comm, try_room)
    writer = None
    with writing(path):
        try:
            writer = dolfinx.io.VTXWriter(grid.comm, draft, functions)
            writer.write(time)
            writer.close()
        except RuntimeError as error:
            # Freeing the writer would close it again, and that failure would end the process.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(writer))
            if grid.comm.size > 1:  # The others may be waiting, so this must end the job.
                raise
            raise OSError(uncoloured(str(error)).splitlines()[0]) from None


def _bytes_of(functions: list[dolfinx.fem.Function]) -> int:
    """This rank's share of the file. The first function gives the nodes; all are padded to 3D."""
    dofmap = functions[0].function_space.dofmap.list
    values = sum(
        function.function_space.dofmap.list.size * 3 ** len(function.ufl_shape)
        for function in functions
    )
    return _BYTES_OF_METADATA + _BYTES_A_NODE * dofmap.size + 8 * (len(dofmap) + values)
