"""The solver on voxels."""
