"""The index of records, against a dictionary; and the order of a patch, against the Z-curve."""

import numpy as np
import pytest

from lodstokes.lod.compact.dissection import dissected
from lodstokes.lod.compact.keys import KEY
from lodstokes.lod.compact.numbering import layout
from lodstokes.lod.compact.storage import records


def test_the_index_is_a_dictionary(monkeypatch):
    monkeypatch.setattr(records, "_LEAST_UNSORTED", 7)
    random, index, expected = np.random.default_rng(0), records.Index(), {}
    index.files += ["first", "second"]
    keys = [bytes(row) for row in random.choice(np.uint8([0, 0, 0, 0, 0, 0, 0, 255]), (80, 16))]
    for offset, number in enumerate(random.integers(60, size=200)):
        index.add(keys[number], offset % 2, offset, 16)
        expected[keys[number]] = records.OnDisk(index.files[offset % 2], offset, 16)
        assert [index.get(key) for key in keys] == [expected.get(key) for key in keys]
    index.discard(np.array(keys[:9], KEY))
    is_there = [key in expected and key not in keys[:9] for key in keys]
    assert (index.files_of(np.array(keys, KEY)) >= 0).tolist() == is_there


@pytest.mark.parametrize("plane", [1, 3])
def test_a_patch_is_cut_where_it_has_no_pores(dim, plane):
    box = (0,) * dim, (4,) * dim
    usual = layout(*box)
    sizes = np.full(len(usual.sides), 50)
    sizes[usual.faces[usual.positions[:, 1] == plane, 2]] = 0
    cheapest, order = dissected(*box, sizes)
    assert sorted(order) == list(range(4**dim))
    assert (np.diff(cheapest.codes) > 0).all()
    assert (np.diff((cheapest.positions[:, 1] >= plane).astype(int)) >= 0).all()
