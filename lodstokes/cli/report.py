"""What a command tells its user: lines as they come, or one JSON object at the end."""

import json
import sys
from typing import Any

from ..api.lod import LOD
from ..mesh.box import AXES
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, crossed
from ..support.memory import GIB, peak_memory
from ..support.parallel import Comm

FORMAT_VERSION = 1
_TRUSTED_ERROR = 0.1


class Report:
    """Collects results. With ``as_json`` the lines for people go to standard error."""

    def __init__(self, comm: Comm, as_json: bool) -> None:
        self.comm = comm
        self.as_json = as_json
        self.data: dict[str, Any] = {"version": FORMAT_VERSION, "warnings": []}

    def say(self, label: str, text: str, **data: Any) -> None:
        """Print a line, and record its data."""
        self.data |= data
        if self.comm.rank == 0:
            print(
                f"{label:<17} {text}", file=sys.stderr if self.as_json else sys.stdout, flush=True
            )

    def grid(self, grid: TwoScaleMesh) -> None:
        """Report the sizes of the mesh."""
        coarse = grid.num_coarse_cells
        fine = grid.num_fine_cells
        ranks = self.comm.size
        text = f"{grid.dim}D, {coarse:,} coarse and {fine:,} fine cells"
        text += f", on {ranks} ranks" if ranks > 1 else ""
        self.say("Mesh", text, coarse_cells=coarse, fine_cells=fine, ranks=ranks)

    def shape(self, shape: tuple[int, ...], upside_down: bool) -> None:
        """Report the shape of an image, and its axes."""
        order = ", ".join(reversed(AXES[: len(shape)]))
        end = "top" if upside_down else "bottom"
        text = f"{crossed(shape)} ({order}), row 0 at the {end}"
        self.say("Shape", text, shape=shape, origin="upper" if upside_down else "lower")

    def voxel(self, edges: Array, from_file: bool) -> None:
        """Report the size of a voxel."""
        text = f"{crossed(edges)} m ({', '.join(AXES[: len(edges)])})"
        if from_file:
            text += ", from the file"
        self.say("Voxel", text, voxel_size=edges.tolist())

    def warn(self, text: str) -> None:
        """Print a warning, and record it."""
        self.data["warnings"].append(text)
        if self.comm.rank == 0:
            print(f"lodstokes: warning: {text}", file=sys.stderr, flush=True)

    def basis(self, lod: LOD, how: str, seconds: float) -> None:
        """Report the size and the cost of a basis. ``how`` is ``"built"`` or ``"loaded"``."""
        steered = f"ℓ = {lod.layers}" if lod.accuracy is None else f"accuracy {lod.accuracy:g}"
        text = f"{lod.variant}, {steered}, {lod.num_unknowns:,} functions"
        text += f", {how} in {seconds:.2f} s"
        self.say("Basis", text, basis=how, basis_functions=lod.num_unknowns, basis_seconds=seconds)

    def mesh_error(self, error: float) -> None:
        """Report the discretization error. The solvers give the warning, if it calls for one."""
        text = f"about {100 * error:.2g} % in the energy norm, against the true flow"
        self.say("Mesh error", text, discretization_error=error)

    def estimate(
        self, error: float, remedy: str, source: str = "the multiscale basis", **data: Any
    ) -> None:
        """Report the error that ``source`` causes, and warn with the remedy if it is large."""
        text = f"about {100 * error:.2g} % in the energy norm, caused by {source}"
        self.say("Solver error", text, **data)
        if error > _TRUSTED_ERROR:
            self.warn(f"The estimated error of {100 * error:.0f} % is above 10 %. {remedy}")

    def memory(self) -> None:
        """Report the peak memory of all ranks together. Collective."""
        gib = self.comm.allreduce(peak_memory()) / GIB
        self.say("Peak memory", f"{gib:.2f} GiB", peak_memory_gib=gib)

    def json(self) -> str:
        """All recorded data as one JSON object."""
        return json.dumps(self.data, indent=2, allow_nan=False) + "\n"
