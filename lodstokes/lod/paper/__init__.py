"""The submesh engine: the patch problem (4.12) as the paper writes it, in DOLFINx and PETSc.

Read in this order:

    forms.py      the problem, as one blocked UFL form;
    domain.py     a patch's submesh, with its function spaces and tagged facets;
    system.py     its PETSc matrix and KSP, which all patches of one shape share;
    engine.py     the patches of a basis, and their right-hand sides.

It does without the condensation, and so is also the check on ``basis/correctors.py``. Both work on
the same patches and unknowns, and only the traces of φ enter the basis.
"""
