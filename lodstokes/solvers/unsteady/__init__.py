"""Time steps for ∂u/∂t - div(ν∇u) + σu + ∇p = f, div u = 0.

scheme.py        the scheme in time, which asks for one implicit step after another;
solved_steps.py  takes such a step by a solve on the fine mesh;
step_basis.py    takes it as a combination of a few flows that were solved before;
shapes.py        expands its inputs, so as to know which flows those are;
combined.py      holds those flows, and answers questions about their combinations;
stepper.py       decides between the two ways.
"""
