"""The direct solver: each coarse cell is condensed to its faces, and these are factorized."""
