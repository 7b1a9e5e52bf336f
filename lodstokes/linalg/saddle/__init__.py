"""Saddle point systems on a skeleton of cells and faces, and their one direct solver."""
