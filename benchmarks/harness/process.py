"""The process of one job. Its last line of output holds the figures as JSON.

    python -m benchmarks.harness.process CHECKOUT MODULE FUNCTION '{"argument": value}'

A job first runs at a tiny size, which loads the compiled forms, and then at the size asked for.
"""

import json
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from mpi4py import MPI
from threadpoolctl import threadpool_limits

_TINY = {"fine": 2, "coarse": 1, "edge": 4}


def at_tiny_size(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a job's warm-up."""
    return {name: _TINY.get(name, value) for name, value in arguments.items()}


def import_lodstokes(checkout: str) -> None:
    """Import lodstokes from a checkout, but not its benchmarks or its tests' helpers."""
    sys.path.insert(0, checkout)
    import_module("lodstokes")
    sys.path.remove(checkout)


def require_one_checkout(checkout: str) -> None:
    """Refuse a mixture: an editable installation supplies the subpackages that a checkout lacks."""
    for name, module in sys.modules.items():
        if name.split(".")[0] == "lodstokes" and not Path(module.__file__).is_relative_to(checkout):
            raise ImportError(f"{name} came from {module.__file__}, not from {checkout}.")


def main(checkout: str, module: str, function: str, arguments_as_json: str) -> None:
    """Run the job on one thread, and print its figures. Collective."""
    import_lodstokes(checkout)
    from lodstokes.support.memory import GIB, peak_memory

    job = getattr(import_module(module), function)
    arguments = json.loads(arguments_as_json)
    with threadpool_limits(1):
        # So small a mesh is too coarse for any flow.
        with warnings.catch_warnings(action="ignore"):
            job(**at_tiny_size(arguments))
        figures = job(**arguments)
    require_one_checkout(checkout)
    figures.setdefault("peak_gib", MPI.COMM_WORLD.allgather(peak_memory() / GIB))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
