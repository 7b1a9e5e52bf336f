"""Samples for the multiscale method, and a count of its work."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

import lodstokes as ls
from lodstokes.lod.compact.hierarchy import Hierarchy
from tests.helpers.samples import rock


def scan(dim, seed=0, solid_share=None, shape=None):
    """A rock with tight throats and dead ends, whose sizes are no multiples of a block."""
    shape = shape or ((150, 203) if dim == 2 else (19, 22, 29))
    return rock(shape, seed, solid_share or (0.4 if dim == 2 else 0.75), 2.5 if dim == 2 else 1.3)


def multiscale(image, **options):
    return ls.permeability(image, **({"solid": 1, "method": "multiscale"} | options))


def iterative(image, **options):
    return multiscale(image, **({"method": "iterative", "tolerance": 1e-4} | options))


def mirrored(image):
    """The image with its mirror images along all axes, which is periodic."""
    for axis in range(image.ndim):
        image = np.concatenate([image, np.flip(image, axis)], axis)
    return image


@contextmanager
def counting(method="solve_patch"):
    """A list that gets the level of each patch that is solved, or of each cell that is joined."""
    levels, original = [], getattr(Hierarchy, method)

    def counted(self, level, *arguments):
        levels.append(level)
        return original(self, level, *arguments)

    with mock.patch.object(Hierarchy, method, counted):
        yield levels
