"""The multiscale bases, their coarse systems, and the iteration towards the fine solution.

``choice.py`` picks a variant, and returns a ``Method``. There are two families of them:

    patches/   the original, the stabilized and the adaptive variant, whose patches have layers.
               ``patches/space.py`` lists the steps of a build; begin there. It hands the patch
               problems to one of two engines:
    paper/         the submesh engine, which solves them with UFL forms and PETSc;
    basis/         the condensed engine, and the parts of a basis that both engines share.
    compact/   the compact variant, which uses neither engine. It also serves large scans.

Both families solve their coarse system with ``coarse_solver.py``.
"""
