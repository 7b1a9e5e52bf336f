"""Readers of meshes: one for each family of formats, behind ``reader.read_mesh``."""
