"""The multiscale basis, its coarse system, and the iteration towards the fine solution."""
