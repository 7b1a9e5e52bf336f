"""Small images whose values, axes and sizes a reader must keep."""

import numpy as np
import scipy.io
import scipy.ndimage

import lodstokes as ls

DUCT = np.pad(np.zeros((4, 4, 12), np.uint8), ((1, 1), (2, 2), (0, 0)), constant_values=255)
SLIT = np.pad(np.zeros((16, 48), np.uint8), ((8, 8), (0, 0)), constant_values=255)
SLIT_K = 16**3 / 12 / 32
RAMP = np.arange(35, dtype=np.uint8).reshape(5, 7)

LAYERS = np.repeat(np.uint8([0, 85, 85, 170]), 8)[:, None].repeat(32, axis=1)

SOLID = np.random.default_rng(0).uniform(size=(7, 11)) < 0.4
GREY = 255 * SOLID.astype(np.uint8)

SIZE = np.array([2e-6, 3e-6, 4e-6])
NOISE = np.random.default_rng(3).normal(size=(7, 9, 12))
VOLUME = 255 * (scipy.ndimage.gaussian_filter(NOISE, 1.3) > 0.1).astype(np.uint8)


def k_of(image, **options):
    return ls.permeability(image, 255, axes="x", accuracy="draft", **options).permeability["x"]
