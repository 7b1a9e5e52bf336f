"""The solvers on the fine mesh, and what is computed from a flow."""
