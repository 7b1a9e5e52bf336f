"""The solvers on the fine mesh, the choice between them, and time steps."""
