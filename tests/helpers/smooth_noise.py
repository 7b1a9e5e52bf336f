"""A rock of smoothed noise, whose solid is 1."""

import numpy as np
from scipy.ndimage import gaussian_filter


def rock(shape, seed=0, porosity=0.35, width=1.5, mode="reflect"):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode=mode)
    return (noise > np.quantile(noise, porosity)).astype("u1")
