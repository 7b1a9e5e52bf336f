"""The compact basis of a problem on a box, for ``LOD``. The package above explains the method.

The blocks of the last level are the box's coarse cubes. The fine cells are cubes, or the simplices
of Kuhn that fill cubes. A first block is found by eliminating its fine cells, which are the
*leaves* of that elimination.

From the fine cells to the first blocks:

    block_shape.py  which fine cells and faces a first block has;
    parameters.py   the polynomial forces that are the blocks' parameters;
    leaves.py       the matrices of the leaves;
    sides.py        the boundary conditions on the fine faces;
    medium.py       the first blocks.

Building the basis:

    space.py        the settings of the levels, and the steps of a build;
    coarse.py       the system on the coarse cubes;
    cost.py         its memory.

Solving with it:

    flow.py         the flow of a force;
    interior.py     the *fine work*: from loads on the fine cells to the coarse system, and back;
    roughness.py    whether a force is too rough for the modes;
    iteration.py    an iteration towards the fine solution, with the face solves of smoother.py;
    method.py       all this behind the interface that ``LOD`` uses.
"""
