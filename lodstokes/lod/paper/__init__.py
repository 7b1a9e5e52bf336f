"""The submesh engine: the patch problem (4.12) as the paper writes it, in DOLFINx and PETSc.

Read in this order:

    forms.py      the problem, as one blocked UFL form;
    domain.py     a patch's submesh, with its function spaces and tagged facets;
    system.py     its PETSc matrix and KSP, which all patches of one shape share;
    engine.py     the patches of a basis, and their right-hand sides.

This engine condenses nothing, so it is an independent check on the condensed engine in
``basis/correctors.py``. Both use the same patches and unknowns. Of a patch's velocity, only the
traces enter the basis.
"""
