"""The compact basis: each face keeps a few *modes*, and everything else is eliminated.

**The idea.** The paper's basis has one function for each mean velocity on a coarse face: the flow
of least energy with that mean. Such a function fades only over several layers of coarse cells, so
the paper computes it on a patch. If a face has enough unknowns beyond its flux, the functions fade
so fast that each can end at the two coarse cells of its face. So here the patches do not correct
functions. They only *choose* the unknowns of each face, as those velocities that flows really take
there. The flux through a face is always an unknown. The mean tangential velocities, which the paper
also uses, need not be.

A patch of whole coarse cells would be too large to solve. So the faces are reduced in *levels*,
which lie between the fine and the coarse mesh. They start from a few fine cells, and double in size
until they reach the coarse cubes.

**One level.** The domain is a lattice of *blocks*. A block is a cube of the domain whose inside has
been eliminated, so that only a dense matrix on its sides is left. A *supercell* is 2^d blocks, and
its *patch* is the supercell with one *ring* of blocks around it. In 2D::

    +---+---+---+---+
    | r | r | r | r |      s: the blocks of the supercell
    +---#===+===#---+      r: the blocks of the ring
    | r ‖ s | s ‖ r |      ‖ and =: the supercell's four faces, which get modes
    +---+---+---+---+
    | r ‖ s | s ‖ r |      The patch's outer faces are loaded by tractions,
    +---#===+===#---+      which stand for whatever happens outside.
    | r | r | r | r |
    +---+---+---+---+

1. Solve the flow problem on the patch for many loads. These flows are the *snapshots*.
2. On each face of the supercell, take the principal directions of the snapshots' velocities. Those
   above a threshold are the face's modes. Two supercells share each face, and only one of them
   computes its modes.
3. Restrict the supercell's faces to their modes, and eliminate its inside. That makes it a block of
   the next level.

The *first blocks*, on level 0, are a few fine cells along each edge, and are exact. The blocks of
the last level sum to the *coarse system*, whose unknowns are that level's modes.

**A solve** condenses the load up through the levels, solves the coarse system, and extends the flow
down again. No basis function is ever stored. The result is that of Galerkin's method in a subspace
of the fine velocities, and is free of divergence on every fine cell. Its relative energy error
against the fine solution is about the *accuracy*, to which the thresholds are proportional.

**Where to read.** Begin with the docstring of ``linalg/fronts.py``, which does every elimination.
The method is then in these files, in this order:

    blocks.py          what a block and the modes of a face consist of;
    medium.py          what the levels need to know of the fine problem;
    numbering.py       how the unknowns of a few neighbouring blocks are numbered;
    patch_problem.py   the flow problem on a patch;
    patch_data.py      its boundary data;
    snapshots.py       step 1;
    faces.py           step 2;
    boundary_faces.py  step 2 on the boundary of the domain;
    patch.py           steps 1 and 2 together, until there are enough snapshots;
    supercells.py      step 3;
    levels.py          which patch serves which face;
    keys.py            how equal work is recognized;
    hierarchy.py       these steps on any level;
    building.py        the order in which the supercells are built;
    shares.py          which supercells each rank takes;
    passes.py          how a load goes up through the levels, and a flow comes down.

These can be skipped at first:

    dissection.py      a cheaper order of elimination for patches in a rock;
    ring.py            a cheaper, approximate patch for voxels;
    storage/           where results are held.

Two packages apply the method: ``box/`` to a problem on a box, for ``LOD``, and ``scan/`` to the
voxels of an image, for ``permeability``.

**Three mechanisms** run through all of this. A block's matrix has extra rows for the coefficients
of a polynomial force, its *parameters*, so that loads and mean velocities come out of the same
elimination. Every result has a *key*, a digest of all that it depends on, so that equal patches are
solved once and ``updated`` reuses what has not changed. And each rank keeps only recent blocks in
memory, and writes the rest to a temporary file.
"""
