"""Segmented samples: phases, flow paths and crops; all that an image says without a solve.

A ``Sample`` holds one byte for each voxel, its *phase*: 0 for the fluid; 1, 2, ... for microporous
phases; 254 for the solid; and 255 for the outside.

**Arrays of voxels are indexed [z, y, x], but axes are numbered x, y, z**, as in ``Sample.voxel``
and ``Sample.counts``. In a sample, every coordinate ascends with its index.

An array of an image's full size comes from ``support.slabs.large_array``, and so may lie in a file.
Go through it with ``support.slabs.slabs``, which releases the memory of the slabs that are done.
"""
