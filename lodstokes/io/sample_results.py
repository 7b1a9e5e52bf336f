"""The flow through a sample as a file with a value for each voxel. All is collective."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..samples.labels import SOLID
from ..samples.sample import Box, Sample
from ..solvers.voxels.cost import require_cell_output, require_image_output
from ..solvers.voxels.flow import FlowOnVoxels
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import Comm, gather
from . import results

SUFFIXES = (".vti", *results.SUFFIXES)


@dataclass(frozen=True, eq=False)
class SampleFlow:
    """A flow through a sample, and the box of voxels to be shown."""

    flow: FlowOnVoxels
    box: Box

    @property
    def sample(self) -> Sample:
        """The flow's sample."""
        return self.flow.sample

    @property
    def axis(self) -> int:
        """The direction of the flow."""
        return self.flow.axis

    @property
    def lower(self) -> Array:
        """The box's first voxel, along x, y and z."""
        return np.array([part.start for part in self.box[::-1]])

    @property
    def counts(self) -> Array:
        """The box's voxels along x, y and z."""
        return np.array([part.stop - part.start for part in self.box[::-1]])

    def image(self) -> Any:
        """The voxels' means as a ``pyvista.ImageData`` on rank 0, and ``None`` elsewhere."""
        sample = self.sample
        size = int(self.counts.prod())
        require_image_output(sample, self.box, self.flow.comm)
        places, values = self.flow.voxel_means(self.box)
        indices = np.column_stack(np.unravel_index(places, sample.phases.shape)) - self.lower[::-1]
        is_shown = ((indices >= 0) & (indices < self.counts[::-1])).all(axis=1)
        places = np.ravel_multi_index(tuple(indices[is_shown].T), tuple(self.counts[::-1]))
        parts = gather(self.flow.comm, (places, values[is_shown]))
        if not parts:
            return None
        velocity = np.zeros((size, 3))
        pressure = np.full(size, np.nan)
        for places, values in parts:
            velocity[places, : sample.dim] = values[:, :-1]
            pressure[places] = values[:, -1]
        image = results.empty_image(self.counts, sample.voxel, self.lower * sample.voxel)
        image.cell_data["velocity"] = velocity
        image.cell_data["pressure"] = pressure
        image.cell_data["solid"] = (sample.phases[self.box] >= SOLID).ravel().astype(np.uint8)
        return image


def require_output(sample: Sample, box: Box, comm: Comm, path: Path) -> None:
    """Refuse a result file that cannot show a box of a sample, or that does not fit the memory."""
    suffix = results.check_suffix(path, SUFFIXES)
    if suffix == ".vti":
        require_image_output(sample, box, comm)
    elif box != sample.box_of(None):
        raise InputError(f"Only a .vti file can hold a part of the flow. Write that, not {path}.")
    else:
        require_cell_output(sample, comm, f"A {suffix} file of this flow")


def write(source: SampleFlow, path: Path, extra: results.Names = ()) -> None:
    """Write a ``.vti`` file; or any other result file, if its list of cells fits the memory."""
    require_output(source.sample, source.box, source.flow.comm, path)
    if path.suffix.lower() != ".vti":
        results.write_flow(source.flow, path, extra=extra)
    elif extra:
        raise InputError("A .vti file holds no extra fields. Write a .vtu file for them.")
    else:
        results.write_image(source.flow.comm, source.image(), path)
