"""The progress bar, and the single thread of BLAS during our calls."""

import os
import pty
import re
import subprocess
import sys

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import lodstokes as ls
from lodstokes.solvers.direct.merge import Merge
from tests.helpers.fields import rough
from tests.helpers.grids import small_grid
from tests.helpers.samples import rock


def test_progress_bar_on_a_terminal(tmp_path):
    np.save(tmp_path / "rock.npy", rock((40, 40)))
    script = (
        "import lodstokes as ls; from lodstokes.support import progress; "
        "progress._SECONDS_BEFORE_BAR = 0; ls.permeability('rock.npy', 1, axes='x')"
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    subprocess.run(
        [sys.executable, "-c", script], stderr=terminal, cwd=tmp_path, env=environment, check=True
    )
    os.close(terminal)
    assert re.search(r"draft flow: +\d+ %\|", os.read(screen, 2**16).decode())
    os.close(screen)


def test_fine_fields_are_rebuilt_on_one_thread(monkeypatch):
    def threads():
        return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

    seen, extend = set(), Merge.extend
    flow = ls.LOD(ls.StokesProblem(small_grid(2), rough, stress="gradient"), 2).solve_many(
        [lambda x: (x[1], 0), (2, 1)]
    )[1]
    monkeypatch.setattr(Merge, "extend", lambda *given: seen.update(threads()) or extend(*given))
    with threadpool_limits(2, "blas"):
        before = threads()
        flow.pressure, flow.force_on("xmin")
        assert threads() == before
    assert seen == {1}
