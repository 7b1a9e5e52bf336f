"""The memory's bandwidth, and the bytes that the iterative solvers' compiled loops move.

Every array that a loop reads or writes counts once, whether it comes from the memory or from a
cache. The bandwidth is counted in the same way.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.linalg import blas

from benchmarks.harness.timing import median_seconds
from lodstokes.linalg import kernels

_BEYOND_THE_CACHES = 2**26  # Numbers in a vector.
_CELLS = ("kind", "faces", "coefficients")
_NEIGHBOURS = ("across", "weights", "own")
# The loops of a step, each with what it takes from its structure, small tables aside.
_LOOPS = {
    **dict.fromkeys(("dot", "combine", "add_multiple", "first_sweep", "last_sweep"), ()),
    **dict.fromkeys(("add_product", "add_product_in_single", "add_viscous_product"), _CELLS),
    **dict.fromkeys(("to_centres", "add_from_centres"), _CELLS),
    **dict.fromkeys(("to_nodes", "add_from_nodes"), ("face_kind", "nodes")),
    **dict.fromkeys(("cubes_to_nodes", "add_nodes_to_cubes"), ("face_kind", "nodes")),
    "add_cube_product": _CELLS,
    "add_cube_solutions": (*_CELLS, "shares"),
    "start_smoothing": ("inverses", "residual", "direction"),
    "smoothing_step": (*_CELLS, "inverses", "residual", "direction"),
    "sweep": (*_NEIGHBOURS, "inverse_diagonal"),
    "restrict_defect": (*_NEIGHBOURS, "groups"),
    "add_from_groups": ("groups",),
}


def bandwidth() -> float:
    """The bytes a second of BLAS's dot product on this rank, while the others do the same."""
    x, y = np.ones((2, _BEYOND_THE_CACHES))
    return (x.nbytes + y.nbytes) / median_seconds(lambda: blas.ddot(x, y), 11)


@dataclass
class Traffic:
    """The bytes that this rank's loops have moved, and the seconds that they took."""

    bytes: int = 0
    seconds: float = 0.0


@contextmanager
def counting() -> Iterator[Traffic]:
    """Count the loops of the solvers that are set up within the block."""
    traffic, sizes = Traffic(), {}
    plain_structure, plain_call = kernels.structure, kernels.call

    def structure(name: str, owner: object, within: Any = kernels.module) -> Any:
        made = plain_structure(name, owner, within)
        sizes[id(made)] = {field: _bytes(getattr(owner, field)) for field in dir(made)}
        return made

    def call(name: str, *arguments: Any, **choices: Any) -> Any:
        start = time.perf_counter()
        result = plain_call(name, *arguments, **choices)
        if name in _LOOPS:
            traffic.seconds += time.perf_counter() - start
            traffic.bytes += sum(map(_bytes, arguments))
            fields = _fields(name, arguments)
            traffic.bytes += sum(sizes[id(arguments[0])].get(field, 0) for field in fields)
        return result

    with patch.multiple(kernels, structure=structure, call=call):
        yield traffic


def _fields(name: str, arguments: tuple[Any, ...]) -> tuple[str, ...]:
    """What a call takes from its structure. The smoother adds to x in every other step."""
    adds_to_x = name == "smoothing_step" and arguments[1] % 2 == 0
    return (*_LOOPS[name], "x") if adds_to_x else _LOOPS[name]


def _bytes(value: Any) -> int:
    return value.nbytes if isinstance(value, np.ndarray) else 0
