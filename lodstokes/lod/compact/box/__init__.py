"""The compact basis on a box of simplices. Its last cells are the box's coarse cubes.

kuhn.py        the simplices of a cube, and of a first block;
cubes.py       a grid as a lattice of cubes;
leaves.py      the matrices of the fine cells, from the UFL forms;
sides.py       the boundary conditions on the fine faces;
medium.py      the first blocks;
coarse.py      the system on the coarse cubes;
interior.py    the fine work: loads go in, and fields come out;
smoother.py    the solves on single faces, which precondition the iteration;
flow.py        the flows;
iteration.py   their errors against the fine solution;
cost.py        memory and time;
method.py      all that ``LOD`` asks for.
"""
