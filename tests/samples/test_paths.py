"""Which pores join opposite sides of a sample."""

import numpy as np

from lodstokes.samples.paths import find_paths


def test_flow_paths():
    def along_x_and_y(solid, periodic):
        return find_paths(~solid, periodic).through.any(axis=0).tolist()

    assert along_x_and_y(~np.eye(4, dtype=bool), False) == [False, False]
    step = np.ones((6, 6), dtype=bool)
    step[:4, 1] = step[3, 1:5] = step[3:, 4] = False
    assert along_x_and_y(step, False) == [False, True]
    assert along_x_and_y(step, True) == [False, False]
    step[0, 1:5] = False
    assert along_x_and_y(step, True) == [False, True]
