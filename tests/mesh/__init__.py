"""Coarse and fine meshes."""
