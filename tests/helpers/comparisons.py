"""Errors between solutions, and orders of convergence."""

import numpy as np

import lodstokes as ls


def relative(solution, reference, norm="energy"):
    return getattr(ls.errors(solution, reference), norm) / getattr(reference.norms, norm)


def assert_same(solution, reference, tolerance=1e-9):
    errors, norms = ls.errors(solution, reference), reference.norms
    assert errors.energy <= tolerance * norms.energy
    assert errors.pressure <= tolerance * norms.pressure


def orders(errors):
    return -np.diff(np.log2(errors), axis=0)
