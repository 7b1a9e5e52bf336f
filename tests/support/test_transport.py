"""When a transport is chosen. ``make check-hosts`` shows that it works between two hosts."""

import pytest
from mpi4py import MPI

from lodstokes.support.transport import launched_on_nodes
from tests.helpers.processes import python

# One rank prints for all, since the launcher may interleave the output of several.
REPORT_CHOICES = """
import os
import lodstokes
from mpi4py import MPI
choices = MPI.COMM_WORLD.gather(os.environ.get("MPIR_CVAR_CH4_NETMOD"))
if choices:
    print(*choices)
"""


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, False),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}, False),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "2"}, True),
        ({"SLURM_NNODES": "2"}, False),
        ({"SLURM_STEP_NUM_NODES": "1"}, False),
        ({"SLURM_STEP_NUM_NODES": "2"}, True),
    ],
)
def test_what_launchers_say(environment, expected):
    assert launched_on_nodes(environment) == expected


@pytest.mark.slow
@pytest.mark.skipif("ch4:ucx ofi" not in MPI.Get_library_version(), reason="needs both transports")
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "None"),
        ({"MPIR_CVAR_NOLOCAL": "1"}, "ofi"),
        ({"MPIR_CVAR_NOLOCAL": "1", "MPIR_CVAR_CH4_NETMOD": "ucx"}, "ucx"),
    ],
)
def test_only_a_job_on_nodes_without_a_choice_gets_one(settings, expected):
    result = python("-c", REPORT_CHOICES, ranks=2, env=settings)
    assert (result.returncode, result.stdout.split()) == (0, [expected] * 2), result.stderr
