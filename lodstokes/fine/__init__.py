"""The solvers on the fine mesh, and what every flow offers."""
