"""The experiments of Hauck and Lozinski, and permeability."""
