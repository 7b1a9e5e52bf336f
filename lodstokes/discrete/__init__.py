"""The system of cells and faces that every solver and every basis takes."""
