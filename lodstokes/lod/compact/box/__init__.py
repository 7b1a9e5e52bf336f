"""The compact basis on a box, whose last cells are the box's coarse cubes.

The fine cells are cubes, or the Kuhn simplices of cubes. In the order in which they are best read:

    block_shape.py  the fine cells of a first block, which are the leaves of its elimination;
    parameters.py   the forces that are further unknowns of each block;
    leaves.py       the leaves' matrices;
    sides.py        the boundary conditions on the fine faces;
    medium.py       the first blocks;
    space.py        the levels above them, and their settings;
    coarse.py       the system on the coarse cubes;
    interior.py     the fine work: loads go in, and fields come out;
    flow.py         the flows, and roughness.py the forces that they may serve badly;
    iteration.py    their errors against the fine solution, with the face solves of smoother.py;
    cost.py         memory;
    method.py       all that ``LOD`` asks for.
"""
