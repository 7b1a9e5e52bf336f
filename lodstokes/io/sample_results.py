"""The flow through a sample as a file with a value for each voxel. All is collective."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..fine.flow import Flow
from ..fine.voxels.cost import require_cell_output
from ..samples.labels import SOLID
from ..samples.sample import Sample
from ..support.parallel import gather
from . import results

SUFFIXES = (".vti", *results.SUFFIXES)


@dataclass(frozen=True, eq=False)
class SampleFlow:
    """A flow of any element, with the sample that it passes and the axis along which it does."""

    flow: Flow
    sample: Sample
    axis: int

    def image(self) -> Any:
        """The voxels' means as a ``pyvista.ImageData`` on rank 0, and ``None`` elsewhere."""
        sample = self.sample
        parts = gather(self.flow.comm, self.flow.voxel_means(sample))
        if not parts:
            return None
        import pyvista

        velocity, pressure = np.zeros((sample.phases.size, 3)), np.zeros(sample.phases.size)
        for places, values in parts:
            np.add.at(velocity[:, : sample.dim], places, values[:, :-1])
            np.add.at(pressure, places, values[:, -1])
        is_still = ~sample.flowing(self.axis).ravel()
        velocity[is_still], pressure[is_still] = 0.0, np.nan
        # VTK's images have three axes. A 2D one has a single layer of points.
        image = pyvista.ImageData(
            dimensions=[*(sample.counts + 1), 1][:3], spacing=[*sample.voxel, sample.voxel[0]][:3]
        )
        image.cell_data["velocity"], image.cell_data["pressure"] = velocity, pressure
        image.cell_data["solid"] = (sample.phases >= SOLID).ravel().astype(np.uint8)
        return image


def write(source: SampleFlow, path: Path) -> None:
    """Write a ``.vti`` file; or any other result file, if its list of cells fits the memory."""
    suffix, comm = results.check_suffix(path, SUFFIXES), source.flow.comm
    if suffix == ".vti":
        results.write_image(comm, source.image(), path)
    else:
        require_cell_output(source.sample, comm, suffix)
        results.write_flow(source.flow, path)
