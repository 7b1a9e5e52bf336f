"""The compact basis on the voxels of an image. It never holds the fine problem.

leaves.py        the voxels of a first block as the leaves of its elimination;
medium.py        the lattice of these blocks;
top.py           the solve on the last level;
solver.py        the levels for each axis, with their one store;
flow.py          a flow;
rebuilding.py    its values in the voxels, computed on demand;
survey.py        sums over a flow's voxels;
draws.py         the random supercells from which these sums are estimated for a large scan;
cost.py          the memory and the disk.

A scan differs from a box of fluid in two ways. A block may hold several *parts* of fluid that do
not connect within it; each has a pressure of its own, so that no path is lost or invented. And only
the last level of a flow is kept, from which probes and pictures rebuild the blocks that they touch.
The result is a Galerkin solution, so its k is never above that of the iterative solver.
"""
