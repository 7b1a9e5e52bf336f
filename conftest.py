"""The examples in docstrings run in a folder of their own, with ``ls`` and ``np`` imported."""

import numpy as np
import pytest

import lodstokes as ls


@pytest.fixture(autouse=True)
def _for_examples(request: pytest.FixtureRequest) -> None:
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("doctest_namespace").update(ls=ls, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
