"""The compact basis: patches choose each face's moments, level by level.

The domain is a lattice of *blocks*: cubes with a dense matrix on their faces. 2^d blocks make a
*cell*. A patch around the cell finds the few *modes* that flows take on its faces. The cell's faces
are restricted to these modes and its inside is eliminated, which makes it a block of the next
level.

In the order in which they are best read:

    blocks.py      a block and a face's modes, as data;
    medium.py      what the levels ask of the fine problem;
    boxes.py       how the unknowns of a few neighbouring blocks are numbered;
    patches.py     the sample flows on a patch, whose problem is in patch_system.py;
    dissection.py  the order in which a patch is eliminated;
    ring.py        what a patch can do without;
    faces.py       a face's modes, from those flows, and modes.py all that a patch gives;
    cells.py       2^d blocks become one;
    levels.py      the lattice of one level, and the keys by which equal work is done once;
    store.py       results by their keys, and kept.py their factors;
    records.py     results in files, and checkpoint.py in files that outlast a run;
    hierarchy.py   all levels, with their results in a store;
    building.py    the order of the work, and shares.py its shares among the ranks;
    passes.py      loads go up the levels, and flows come down;
    box/           all this for a box of cubes or simplices, with its coarse system;
    scan/          all this for the voxels of an image.
"""
