"""The iterative solver on a mesh: MINRES with a multigrid preconditioner, without a fine matrix.

The iteration stops on a bound for the energy error. A last Darcy solve removes the divergence that
is left. The parts are:

    unknowns.py, operator.py   the system, with one matrix for all cells of one shape;
    smoother.py, tuning.py     Chebyshev's iteration with a block for each face;
    nodes.py, vertices.py      the first coarse level: piecewise linear fields. Stiff bodies
                               that touch at a vertex each get their own value there;
    velocity.py                the multigrid cycle, whose further levels are PETSc's GAMG;
    conductances.py            the Darcy operator that preconditions the pressure.

The weighted BFBT pressure block of Rudi, Stadler and Ghattas (2017) took four times as many steps
as this one, and hypre's BoomerAMG saved no time over GAMG.

Cubes with a scalar drag have loops of their own, which were five times as fast as the general ones:

    mirrors.py, cubes.py   a cube's symmetries split its 72 × 72 matrix into eight blocks;
    cube_smoother.py       a smoother in which each cube solves for its own faces;
    coarsening.py          trilinear fields on every second vertex, and on all vertices at jumps;
    precision.py           single precision, unless the contrast or the units forbid it.
"""
