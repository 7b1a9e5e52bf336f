"""Marks for single cases of a test."""

import pytest


def slow(*values):
    """Values of one parameter that ``make test`` leaves out."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]
