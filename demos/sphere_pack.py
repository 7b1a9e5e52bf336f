"""The permeability of a random pack of spheres, beside the Kozeny-Carman rule. It needs no file."""

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

import lodstokes as ls

VOXELS, RADIUS, SPHERES, VOXEL_SIZE = 40, 7.0, 26, 5e-6

# Drop the spheres into a periodic box, and push overlapping ones apart.
centres = np.random.default_rng(1).uniform(0, VOXELS, (SPHERES, 3))
for _ in range(300):
    gaps = (centres[:, None] - centres + VOXELS / 2) % VOXELS - VOXELS / 2
    distances = np.linalg.norm(gaps, axis=2, keepdims=True) + np.eye(SPHERES)[..., None]
    centres += (gaps / distances * np.maximum(2 * RADIUS - distances, 0)).sum(axis=1) / 4
    centres %= VOXELS
voxel_centres = np.moveaxis(np.indices((VOXELS,) * 3), 0, -1) + 0.5
solid = KDTree(centres, boxsize=VOXELS).query(voxel_centres)[0] < RADIUS

result = ls.permeability(
    solid, 1, VOXEL_SIZE, sides="periodic", viscosity=1e-3, keep_solutions=True
)
result.solutions["x"].plot("out/sphere_pack.png")
result.solutions["x"].write("out/sphere_pack.vti")

porosity, diameter = result.porosity, 2 * RADIUS * VOXEL_SIZE
rule = porosity**3 * diameter**2 / (180 * (1 - porosity) ** 2)
if MPI.COMM_WORLD.rank == 0:
    print(f"porosity {porosity:.3f}; Kozeny-Carman gives {rule:.2g} m²")
    for axis, k in result.permeability.items():
        error = result.discretization_error[axis]
        print(f"k along {axis}: {k:.2g} m², with a discretization error of about {error:.1%}")
