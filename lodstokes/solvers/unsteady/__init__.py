"""Time steps for ∂u/∂t - div(ν∇u) + σu + ∇p = f, div u = 0.

scheme.py        the scheme in time, which asks for one implicit step after another;
solved_steps.py  takes such a step by a solve on the fine mesh;
step_basis.py    takes it as a combination of a few flows that were solved before;
shapes.py        expands a step's inputs in orthonormal shapes, each of which drives one such flow;
combined.py      holds those flows, and answers questions about their combinations;
stepper.py       chooses between solved_steps.py and step_basis.py.
"""
