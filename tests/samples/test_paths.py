"""Which pores join opposite sides of a sample."""

from unittest import mock

import numpy as np
import scipy.ndimage
from hypothesis import given, settings
from hypothesis import strategies as st

from lodstokes.samples import paths
from lodstokes.samples.labels import SOLID
from lodstokes.samples.paths import find_paths


def test_flow_paths():
    def along_x_and_y(solid, periodic):
        return find_paths(SOLID * solid, periodic).through.any(axis=0).tolist()

    assert along_x_and_y(~np.eye(4, dtype=bool), False) == [False, False]
    step = np.ones((6, 6), dtype=bool)
    step[:4, 1] = step[3, 1:5] = step[3:, 4] = False
    assert along_x_and_y(step, False) == [False, True]
    assert along_x_and_y(step, True) == [False, False]
    step[0, 1:5] = False
    assert along_x_and_y(step, True) == [False, True]


@settings(max_examples=40)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=3), st.booleans(), st.integers(0, 999))
def test_slabs_find_the_regions_of_the_whole_image(shape, periodic, seed):
    solid = np.random.default_rng(seed).uniform(size=shape) < 0.2 * len(shape)
    whole = find_paths(SOLID * solid, periodic)
    with mock.patch.object(paths, "_SLAB", 1 + seed % 3 * solid[0].size):
        ours = find_paths(SOLID * solid, periodic)
    assert (ours.through[ours.regions] == whole.through[whole.regions]).all()
    assert (ours.sizes[ours.regions] == whole.sizes[whole.regions]).all()
    if not periodic:
        labels = scipy.ndimage.label(~solid)[0]
        for axis, through in enumerate(ours.through.T[::-1]):
            joining = np.intersect1d(labels.take(0, axis), labels.take(-1, axis))
            assert (through[ours.regions] == (np.isin(labels, joining) & ~solid)).all()
