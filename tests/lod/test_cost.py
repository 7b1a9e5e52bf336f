"""The warning before a costly build."""

import pytest

import lodstokes as ls
from lodstokes.lod.patches.space import Space


def test_a_costly_build_says_so_first(caplog, monkeypatch):
    problem = ls.StokesProblem(ls.box((4, 4, 4), 2))
    monkeypatch.setattr(Space, "modes", property(lambda _: 1 / 0))
    with pytest.raises(ZeroDivisionError):
        ls.LOD(problem, variant="adaptive")
    assert "direct solves" in caplog.records[-1].message
    assert caplog.records[-1].levelname == "WARNING"
