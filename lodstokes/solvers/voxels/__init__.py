"""The solver for images: the voxel element, applied without a matrix, and MINRES.

It has unknowns on the pore voxels alone, and a multigrid of its own. That was some fifty times as
fast as treating the solid as a drag on a box. Each rank takes an equal range of the pore voxels.

The iteration starts from the pressures of a Darcy flow. Above the accuracy "draft", the next lower
accuracy is solved first. Its solution is the initial guess, and the difference between the two
solutions gives the error estimate. The iteration runs in single precision where ``precision.py``
allows it, while the flow and its true residual are always in double precision. k is computed from
the flow's energy, so its relative error is about the square of the flow's relative error. A last
Darcy solve removes the divergence that is left.
"""
