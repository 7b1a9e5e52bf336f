"""Keys, by which equal work is recognized. Nothing here communicates.

The *key* of a result is a hash of all that the result depends on, and that can differ between the
problems of one store. These always share their element, their stress and their mesh or accuracy.
 A first block's key covers its
coefficients and its boundary conditions. That of a face's modes covers the keys of the blocks in
its patch, and that of a supercell covers the keys of its blocks and of its faces.

So all keys are known before anything is computed, and results are stored under their keys. Equal
patches are then solved only once. And a result that an earlier basis or a checkpoint holds is found
again if nothing has changed that it depends on.
"""

import hashlib

import numpy as np

from ...support.arrays import Array

KEY = np.dtype("V16")
NO_KEY = bytes(KEY.itemsize)  # Of a block without fluid, or of a face without unknowns.


def digest(*contents: bytes) -> bytes:
    """The key of some contents."""
    return hashlib.blake2b(b"".join(contents), digest_size=KEY.itemsize).digest()


def digests(about: bytes, *tables: Array) -> Array:
    """A key for each row of some tables that stand side by side. Each also covers ``about``."""
    rows = np.hstack([np.ascontiguousarray(t).reshape(len(t), -1).view(np.uint8) for t in tables])
    salt = digest(about)
    found = [hashlib.blake2b(row, digest_size=KEY.itemsize, salt=salt).digest() for row in rows]
    return np.frombuffer(bytearray(b"".join(found)), KEY)


def are_keys(keys: Array) -> Array:
    """A mask of the entries that are not ``NO_KEY``."""
    halves = np.ascontiguousarray(keys).view(np.uint64)
    return (halves[..., 0::2] | halves[..., 1::2]) != 0


def first_of_each(keys: Array) -> Array:
    """The index at which each distinct key first stands in a list."""
    halves = np.ascontiguousarray(keys).view(np.uint64).reshape(-1, 2)
    order = np.lexsort(halves.T)
    is_first = np.ones(len(keys), dtype=bool)
    is_first[1:] = (halves[order[1:]] != halves[order[:-1]]).any(axis=1)
    return order[is_first]
