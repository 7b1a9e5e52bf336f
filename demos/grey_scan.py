"""Make the synthetic micro-CT scan that the README and the tutorial on scans use.

The rock consists of overlapping round grains. out/scan.tif shows it as a scanner would, with
partly filled voxels, blur and noise. out/true_grains.tif has the exact grains at twice the
resolution, against which a result can be checked.
"""

from pathlib import Path

import numpy as np
import scipy.ndimage
import tifffile
from mpi4py import MPI

EDGE = 96  # Voxels along each side of the scan.
VOXEL = 5.0  # In µm.
PORE_GREY, GRAIN_GREY = 60, 190
BLUR = 0.5  # In voxels.
NOISE = 10  # In grey levels.

random = np.random.default_rng(1)
radii = random.uniform(8, 12, 520)  # In voxels of the scan.
centres = random.uniform(-12, EDGE + 12, (len(radii), 3))


def grains(cuts: int) -> np.ndarray:
    """Which voxels lie in a grain, if each voxel of the scan is cut ``cuts`` times per axis."""
    positions = (np.arange(cuts * EDGE) + 0.5) / cuts
    solid = np.zeros((len(positions),) * 3, dtype=bool)
    for centre, radius in zip(centres, radii, strict=True):
        near = [np.flatnonzero(abs(positions - middle) < radius) for middle in centre]
        box = np.ix_(*near)
        squares = [
            (positions[index] - middle) ** 2 for index, middle in zip(box, centre, strict=True)
        ]
        solid[box] |= sum(squares) < radius**2
    return solid


def save(path: str, volume: np.ndarray, voxel: float) -> None:
    """Write a stack of bytes with its voxel size, as ImageJ does."""
    metadata = {"axes": "ZYX", "unit": "um", "spacing": voxel}
    resolution = (1 / voxel, 1 / voxel)
    values = volume.round().clip(0, 255).astype(np.uint8)
    tifffile.imwrite(path, values, imagej=True, resolution=resolution, metadata=metadata)


if MPI.COMM_WORLD.rank == 0:
    true_grains = grains(2)
    filled = true_grains.reshape((EDGE, 2) * 3).mean(axis=(1, 3, 5))
    grey = PORE_GREY + (GRAIN_GREY - PORE_GREY) * scipy.ndimage.gaussian_filter(filled, BLUR)
    Path("out").mkdir(exist_ok=True)
    save("out/scan.tif", grey + random.normal(0, NOISE, grey.shape), VOXEL)
    save("out/true_grains.tif", 255 * true_grains, VOXEL / 2)
