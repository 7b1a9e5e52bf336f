"""The multiscale basis. A basis function is a simple trace, corrected on patches of coarse cells.

In the order in which they are best read:

    ../paper/            the patch problem (4.12) as the paper writes it, in DOLFINx and PETSc;
    correctors.py        how (4.12) becomes a positive definite system, and the loop over patches;
    modes.py             the basis of the fine-scale space W on each face;
    lifts.py             the coarse unknowns, and the traces that are to be corrected;
    patches.py           the patches, and what is solved on each;
    cell_terms.py        each cell's share of a patch's matrix and right-hand sides;
    patch_factors.py     a patch's matrix and its factorization;
    patch_iteration.py   conjugate gradients, which take over where faces have many modes;
    functions.py         how the patches' results are summed and stored;
    responses.py         the correctors of loads, which the paper does not have.
"""
