"""A case file with formulas, a table, three types of boundary condition, and output."""

CASE = """
# Viskosität
[grid]
cells = [4, 2]
size = [2, 1]
refinements = 2

[problem]
viscosity = "1 + x^2"
drag = { file = "inputs/drag.csv" }
force = ["-y", 0.5]
stress = "gradient"

[boundary]
xmin = { velocity = ["6*y*(1 - y)", 0] }
xmax = { pressure = "y" }
ymax = "slip"

[output]
probes = [[1.01, 0.47]]
summary = "results/summary.json"
"""
