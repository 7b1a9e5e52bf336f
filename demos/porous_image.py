"""The permeability of a generated image. The command line gives the same:

lodstokes permeability out/porous.png --solid 255 --voxel-size 2e-6
"""

from pathlib import Path

import numpy as np
import scipy.ndimage
from mpi4py import MPI
from PIL import Image

import lodstokes as ls

if MPI.COMM_WORLD.rank == 0:
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(151, 203)), 3)
    Path("out").mkdir(exist_ok=True)
    Image.fromarray(255 * (noise > 0.03).astype(np.uint8)).save("out/porous.png")
MPI.COMM_WORLD.barrier()

image = ls.read_raster("out/porous.png")
result = ls.permeability(image, solid=255, voxel_size=2e-6, viscosity=1e-3, keep_solutions=True)
if MPI.COMM_WORLD.rank == 0:
    print(f"porosity {result.porosity:.3f}, permeability in m²: {result.permeability}")
result.solutions["x"].plot("out/porous_flow.png")
