"""The solvers on the fine mesh."""
