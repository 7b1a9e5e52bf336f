"""The voxel element: moments on the faces of a voxel, and the flow of least energy inside it.

Lengths are in units of the voxel's shortest edge, and the viscosity is 1. Face 2a of a voxel is
the lower one across axis a, and face 2a + 1 the upper one.
"""
