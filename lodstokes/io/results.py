"""Flows as files for ParaView. All functions are collective.

No viewer knows our elements. So each fine cell gets points of its own; see
``flow/file_cells.py``.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from ..flow.derived import TENSORS
from ..flow.fields import Cells
from ..flow.file_cells import simplex_cells
from ..flow.flow import Flow
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of
from ..support.parallel import Comm, gather, on_first_rank, together
from .adios import write_adios
from .atomic import draft_of, writing
from .overwriting import pieces_folder, refuse_foreign_folder, xdmf_companion

SUFFIXES = (".vtu", ".pvtu", ".pvd", ".xdmf", ".bp")
Names = tuple[str, ...]


class _Pieces(NamedTuple):
    """The paths of the ranks' files, and the lines that declare their fields in an index."""

    paths: list[str]
    layout: list[str]


def _to_meshio(cells: Cells) -> Any:
    import meshio

    count, size, _ = cells.points.shape
    return meshio.Mesh(
        cells.points.reshape(-1, 3),
        [(cells.shape, np.arange(count * size).reshape(count, size))],
        point_data={
            name: values.reshape(count * size, *values.shape[2:])
            for name, values in cells.at_points.items()
        },
        cell_data={name: [values.astype(float)] for name, values in cells.on_cells.items()},
    )


def extra_names(extra: str | Iterable[str]) -> Names:
    """The further fields that a user asks for."""
    names = extra if isinstance(extra, Iterable) and not isinstance(extra, str) else [extra]
    return tuple(dict.fromkeys(one_of("extra field", name, TENSORS) for name in names))


def _own_cells(flow: Flow, extra: Names) -> Cells:
    return simplex_cells(flow.fields, extra) if extra else flow.cells()


def _all_cells(flow: Flow, extra: Names) -> Cells | None:
    parts = gather(flow.comm, _own_cells(flow, extra))
    if not parts:
        return None

    def joined(fields: list[dict[str, Array]]) -> dict[str, Array]:
        return {name: np.concatenate([own[name] for own in fields]) for name in fields[0]}

    return Cells(
        parts[0].shape,
        np.concatenate([part.points for part in parts]),
        joined([part.at_points for part in parts]),
        joined([part.on_cells for part in parts]),
    )


def to_pyvista(flow: Flow, extra: Names = ()) -> Any:
    """The whole flow as a ``pyvista.UnstructuredGrid`` on rank 0, and ``None`` elsewhere."""
    import pyvista

    cells = _all_cells(flow, extra)
    return None if cells is None else pyvista.from_meshio(_to_meshio(cells))


def check_suffix(path: Path, known: Iterable[str] = SUFFIXES) -> str:
    """The file type that ``path`` asks for."""
    return one_of(f"type of the result file {path.name}:", path.suffix.lower(), known)


def check_series(path: Path) -> None:
    """Refuse a file type that cannot hold a time series."""
    if path.suffix.lower() != ".pvd":
        raise InputError(f"A time series is written as .pvd, not as {path.name}.")


def write_flow(flow: Flow, path: Path, time: float = 0.0, extra: Names = ()) -> None:
    """Write one flow. ``.vtu`` and ``.xdmf`` are gathered on rank 0; the others are not."""
    comm = flow.comm
    suffix = check_suffix(path)
    if suffix == ".pvd":
        write_series([(time, flow)], path, extra)
        return
    if suffix in (".bp", ".pvtu"):
        folder = path if suffix == ".bp" else pieces_folder(path)
        on_first_rank(comm, lambda: refuse_foreign_folder(folder))
    with draft_of(comm, path) as draft:
        if suffix == ".bp":
            write_adios(flow.fields, draft, path, time, extra)
        elif suffix == ".pvtu":
            index = _piece_index(_write_pieces(flow, draft, path, "flow", extra))
            on_first_rank(comm, lambda: _write_index(draft, path, "PUnstructuredGrid", index))
        else:
            cells = _all_cells(flow, extra)
            with together(comm), writing(path):
                if cells is not None:
                    _write_whole(cells, draft, path)


def _write_whole(cells: Cells, draft: Path, path: Path) -> None:
    """meshio names an XDMF file's companion after it, so the draft first takes that name."""
    suffix = path.suffix.lower()
    stem = xdmf_companion(path).stem if suffix == ".xdmf" else draft.stem
    _to_meshio(cells).write(draft.with_stem(stem), file_format=suffix[1:])
    draft.with_stem(stem).rename(draft)


def empty_image(counts: Array, edges: Array, origin: Array) -> Any:
    """A ``pyvista.ImageData`` of so many cells. It has three axes; in 2D, one layer of points."""
    import pyvista

    return pyvista.ImageData(
        dimensions=[*(counts + 1), 1][:3], spacing=[*edges, edges[0]][:3], origin=[*origin, 0.0][:3]
    )


def write_image(comm: Comm, image: Any, path: Path) -> None:
    """Write rank 0's ``pyvista.ImageData`` as a ``.vti`` file."""
    with draft_of(comm, path) as draft, together(comm), writing(path):
        if image is not None:
            from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

            # Unlike pyvista's save, the writer itself tells of a full disk.
            writer = vtkXMLImageDataWriter()
            writer.SetFileName(str(draft))
            writer.SetInputData(image)
            writer.SetHeaderTypeToUInt64()
            writer.EncodeAppendedDataOff()
            writer.SetCompressionLevel(1)
            if not writer.Write() or writer.GetErrorCode():
                raise OSError("VTK's writer failed")


def write_series(flows: Iterable[tuple[float, Flow]], path: Path, extra: Names = ()) -> None:
    """Write flows at their times as a ``.pvd`` file, with the data in a folder beside it."""
    check_series(path)
    steps = iter(flows)
    step = next(steps, None)
    if step is None:
        raise InputError("The time series has no step to write.")
    comm = step[1].comm
    lines = ["<Collection>"]
    on_first_rank(comm, lambda: refuse_foreign_folder(pieces_folder(path)))
    with draft_of(comm, path) as draft:
        while step is not None:
            time, flow = step
            name = f"step{len(lines) - 1:06d}"
            pieces = _write_pieces(flow, draft, path, name, extra)
            pieces = pieces._replace(paths=[Path(piece).name for piece in pieces.paths])
            index = Path(pieces_folder(path).name, f"{name}.pvtu")
            with together(comm):
                if comm.rank == 0:
                    _write_index(
                        draft.parent / index, path, "PUnstructuredGrid", _piece_index(pieces)
                    )
            lines.append(f'<DataSet timestep="{float(time)!r}" file={quoteattr(str(index))}/>')
            step = next(steps, None)
        on_first_rank(
            comm, lambda: _write_index(draft, path, "Collection", [*lines, "</Collection>"])
        )


def _write_pieces(flow: Flow, draft: Path, path: Path, name: str, extra: Names) -> _Pieces:
    """Let each rank write its cells, in a folder beside the draft."""
    comm = flow.comm
    cells = _own_cells(flow, extra)
    piece = f"{pieces_folder(path).name}/{name}_{comm.rank}.vtu" if len(cells.points) else None
    with together(comm), writing(path):
        if piece:
            (draft.parent / piece).parent.mkdir(exist_ok=True)
            _to_meshio(cells).write(draft.parent / piece)
    layout = [
        "<PPointData>",
        *(_declared(name, values.shape[2:]) for name, values in cells.at_points.items()),
        "</PPointData>",
        "<PCellData>",
        *(_declared(name, values.shape[1:]) for name, values in cells.on_cells.items()),
        "</PCellData>",
        f"<PPoints>{_declared('Points', (3,))}</PPoints>",
    ]
    return _Pieces([piece for piece in comm.allgather(piece) if piece], layout)


def _declared(name: str, shape: tuple[int, ...]) -> str:
    return f'<PDataArray Name="{name}" type="Float64" NumberOfComponents="{math.prod(shape)}"/>'


def _piece_index(pieces: _Pieces) -> list[str]:
    return [
        '<PUnstructuredGrid GhostLevel="0">',
        *pieces.layout,
        *(f"<Piece Source={quoteattr(piece)}/>" for piece in pieces.paths),
        "</PUnstructuredGrid>",
    ]


def _write_index(draft: Path, path: Path, file_type: str, lines: list[str]) -> None:
    head = ['<?xml version="1.0"?>', f'<VTKFile type="{file_type}" version="0.1">']
    with writing(path):
        draft.write_text("\n".join([*head, *lines, "</VTKFile>\n"]), encoding="utf-8")
