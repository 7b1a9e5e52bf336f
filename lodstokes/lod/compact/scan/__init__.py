"""The compact basis on the voxels of an image. It never holds the fine problem.

leaves.py        the voxels of a first block as the leaves of its elimination;
medium.py        the lattice of these blocks;
top.py           the solve on the last level;
solver.py        the levels for each axis, with their one store;
flow.py          a flow, whose voxels come from rebuilding.py where they are asked for;
survey.py        the sums over these voxels, for a large sample from the supercells of draws.py;
cost.py          the memory, the disk and the time.
"""
