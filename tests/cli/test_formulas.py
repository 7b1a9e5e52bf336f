"""The formulas of case files: their values, and fuzzed text."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.cli.formula import Formula

POINTS = np.array([[0.3, 0.8], [0.6, 0.1], [0.0, 0.0]])
WORDS = [
    *"xyzt+-*/^%(),<>=.'[]#: \\e019",
    "**",
    "sin(",
    "where(",
    "max(",
    "1e308",
    "and",
    "not ",
    "if",
    "lambda",
    "_",
]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2**3^2", -(0.3**2) + 512),
        ("1/2 * sin(pi*y)", math.sin(0.6 * math.pi) / 2),
        ("where(0.2 < x < 0.4 and not y > 1, 7, 8)", 7),
        ("(x > 0) + (y > 0) - (x > 0 or y > 0)", 1),
        (" max(x, y) % 0.5\n + e", 0.1 + math.e),
    ],
)
def test_formulas(text, expected):
    assert Formula(text, "xy")(POINTS)[0] == pytest.approx(expected)


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(WORDS), max_size=12).map("".join) | st.text(max_size=20))
def test_a_formula_gives_numbers_or_a_refusal(text):
    with contextlib.suppress(ls.InputError):
        values = Formula(text, "xy")(POINTS)
        assert values.shape == (2,)
        assert np.isfinite(values).all()
