"""The part of a stored basis that belongs to the compact variant.

It holds the modes of all faces and the blocks of the last level; all else follows from these. A
record that stands at several places is stored once.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..discrete.stokes import StokesProblem
from ..lod.compact.box.method import CompactMethod
from ..lod.compact.box.space import CompactSpace
from ..lod.compact.hierarchy import Hierarchy
from ..lod.settings import Settings
from ..support.arrays import Array, offsets_of
from ..support.parallel import together
from .stored_contents import Contents, Stream


def _places(hierarchy: Hierarchy) -> dict[str, Array]:
    """The keys of all that is stored, by the names of their datasets."""
    places = {"compact/cubes": hierarchy.keys[-1]}
    for level in range(1, hierarchy.top + 1):
        for axis, keys in enumerate(hierarchy.lattice(level).face_keys):
            places[f"compact/faces/{level}/{axis}"] = keys
    return places


def contents(space: CompactSpace) -> Contents:
    """What is stored of a space. Collective."""
    comm = space.comm
    store = space.hierarchy.store
    places = _places(space.hierarchy)
    keys = list(dict.fromkeys(key for part in places.values() for key in part.ravel().tolist()))
    holders = store.holders(comm, keys)
    in_file = [keys[index] for index in np.argsort(holders, kind="stable") if holders[index] >= 0]
    number_of = {key: number for number, key in enumerate(in_file)}
    shared = {
        name: np.reshape([number_of.get(key, -1) for key in part.ravel().tolist()], part.shape)
        for name, part in places.items()
    }
    own = [key for key, holder in zip(keys, holders, strict=True) if holder == comm.rank]
    lengths = np.array([store.entry(key).nbytes // 8 for key in own], dtype=np.int64)

    def records() -> Iterator[Array]:
        return (store[key] for key in own)

    streams = {"compact/records": Stream(int(lengths.sum()), records)}
    return Contents(
        {"first_edge": space.medium.shape.edge}, shared, {"compact/lengths": lengths}, streams
    )


def read(
    file: Any, problem: StokesProblem, settings: Settings, about: dict[str, Any]
) -> CompactMethod:
    """The method in an open file, whose description is ``about``. Collective."""
    space = CompactSpace(
        problem, settings, edge=about["first_edge"], polynomials=about["polynomial_data"]
    )
    store = space.hierarchy.store
    wanted = set(space.own_keys())
    with together(space.comm):
        starts = offsets_of(file["compact/lengths"][...])
        records = file["compact/records"]
        for name, keys in _places(space.hierarchy).items():
            for key, number in zip(
                keys.ravel().tolist(), file[name][...].ravel().tolist(), strict=True
            ):
                if number >= 0 and key in wanted and key not in store:
                    store[key] = records[starts[number] : starts[number + 1]]
    space.finish()
    return CompactMethod(space, about["is_tried"])
