"""Python in new processes, on one rank or several."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.helpers.paths import ROOT

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"


def python(*arguments, ranks=1, **options):
    """Run Python in new processes."""
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return run([*launcher, sys.executable, *map(str, arguments)], **options)


def run(command, cwd=None, timeout=240, **options):
    """Run a command outside any MPI job that the tests may be part of."""
    paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "PYTHONUNBUFFERED": "",  # Open MPI can move half a line to the other stream.
        "MPIEXEC_TIMEOUT": str(timeout),
        # Ranks outnumber the cores, so waiting ones soon sleep.
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "8",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
    }
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        cwd=cwd,
        timeout=timeout + 10,
        env=environment | options.pop("env", {}),
        stdin=subprocess.DEVNULL,
        **options,
    )
