"""The compact basis: each face keeps a few *modes*, and everything else is eliminated.

**The idea.** The paper's basis has one function for each mean velocity on a coarse face: the flow
of least energy with that mean. Such a function fades only over several layers of cells, so the
paper computes it on a patch. If a face has enough unknowns beyond its mean, the functions fade so
fast that each can end at the two cells of its face. So here the patches do not correct functions.
They only *choose* the unknowns of each face, as those velocities that flows really take there.

The coarse system then couples only the faces of one cell, just as the fine system does. So the same
step can be applied to the coarse system again, which gives the *levels*.

**One level.** The domain is a lattice of *blocks*. A block is a cube of the domain whose inside has
been eliminated, so that only a dense matrix on its sides is left. A *cell* is 2^d blocks, and its
*patch* is the cell with one *ring* of blocks around it. In 2D::

    +---+---+---+---+
    | r | r | r | r |      c: the blocks of the cell
    +---#===+===#---+      r: the blocks of the ring
    | r ‖ c | c ‖ r |      ‖ and =: the cell's four faces, which get modes
    +---+---+---+---+
    | r ‖ c | c ‖ r |      The patch's outer faces are loaded by tractions,
    +---#===+===#---+      which stand for whatever happens outside.
    | r | r | r | r |
    +---+---+---+---+

1. Solve the flow problem on the patch for many loads. These flows are the *snapshots*.
2. On each face of the cell, take the principal directions of the snapshots' velocities. Those above
   a threshold are the face's modes. One of the two cells of a face does this for both.
3. Restrict the cell's faces to their modes, and eliminate its inside. That makes it a block of the
   next level.

The *first blocks*, on level 0, are a few fine cells along each edge, and are exact. So the result
is Galerkin's method in a subspace of the fine velocities, whose divergence is that of the fine
problem on every fine cell.

**Where to read.** The method is in these files, in this order:

    blocks.py          what a block and the modes of a face consist of;
    medium.py          what the levels need to know of the fine problem;
    numbering.py       how the unknowns of a few neighbouring blocks are numbered;
    patch_problem.py   the flow problem on a patch, and patch_data.py its boundary data;
    snapshots.py       step 1;
    faces.py           step 2, and boundary_faces.py the same on the boundary of the domain;
    patch.py           steps 1 and 2 together, until there are enough snapshots;
    cells.py           step 3;
    levels.py          which patch serves which face, and keys.py how equal work is recognized;
    hierarchy.py       all levels;
    passes.py          how a load goes up through the levels, and a flow comes down.

These only save time or memory, and can be skipped at first:

    building.py        the order of the work, and shares.py its shares among the ranks;
    dissection.py      a cheaper order of elimination for patches in a rock;
    ring.py            what a patch of voxels can do without;
    storage/           where results are held.

Two packages apply the method: ``box/`` to a problem on a box, for ``LOD``, and ``scan/`` to the
voxels of an image, for ``permeability``. Every elimination is done by ``linalg/fronts.py``.
"""
