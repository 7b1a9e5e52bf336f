"""The solver for images: the voxel element, applied without a matrix, and MINRES."""
