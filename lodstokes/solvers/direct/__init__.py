"""The direct solver: each coarse cell is condensed to its faces, and these are factorized.

1. The interior of each coarse cell is eliminated, by merging 2^d subcells into their parent, level
   by level (``merge.py``). That keeps the divergence constant on the cell, and leaves one pressure
   and a dense matrix on the cell's traces.
2. These matrices sum to a sparse saddle point system on all traces, which is factorized
   (``traces.py``). Its solution is the exact fine solution.
3. The fields inside the coarse cells are rebuilt from the traces only when they are asked for.

The variants of LOD that have layers share steps 1 and 3.
"""
