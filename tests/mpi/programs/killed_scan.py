"""A run with a checkpoint, whose last rank is killed after so many patches.

python -m tests.mpi.programs.killed_scan FOLDER DIM PATCHES
"""

import json
import os
import signal
import sys
from itertools import count

from mpi4py import MPI

from lodstokes.lod.compact.hierarchy import Hierarchy
from tests.helpers.scans import multiscale, scan


def main(folder, dim, patches):
    comm, solved, original = MPI.COMM_WORLD, count(), Hierarchy.solve_patch

    def until_killed(*arguments):
        if next(solved) == patches and comm.rank == comm.size - 1:
            os.kill(os.getpid(), signal.SIGKILL)
        original(*arguments)

    Hierarchy.solve_patch = until_killed
    image = scan(dim, 4, 0.3 if dim == 2 else 0.7, (450, 520) if dim == 2 else (25, 30, 35))
    result = multiscale(image, axes="x", accuracy="draft", checkpoint=folder)
    report = {"k": result.permeability["x"], "patches": comm.allreduce(next(solved))}
    if comm.rank == 0:
        print(json.dumps(report))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
