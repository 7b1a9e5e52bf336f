"""Meshes, images, results and stored bases as files."""
