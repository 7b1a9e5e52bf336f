"""Loads the bases that ``write_files`` stored, on any number of ranks."""

import sys
from pathlib import Path

import numpy as np

import lodstokes as ls
from tests.helpers.fields import swirl
from tests.helpers.ranks import assert_close, numbers


def check_loaded_bases(folder):
    for dim in (2, 3):
        found = np.concatenate(numbers(ls.LOD.load(folder / f"basis{dim}.h5").solve(swirl(dim))))
        assert_close([found], [np.load(folder / f"numbers{dim}.npy")], 1e-12)


if __name__ == "__main__":
    check_loaded_bases(Path(sys.argv[1]))
