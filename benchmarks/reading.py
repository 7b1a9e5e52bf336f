"""The time and the memory of reading a volume, in every format.

    python -m benchmarks.reading [--edge 400] [--image FILE]

Each file is read by a process of its own. Its peak counts from just before the call, so it includes
the library that the format needs.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import scipy.ndimage

import lodstokes as ls
from lodstokes.support.memory import peak_memory, reset_peak_memory


def read(path: str, shape: str | None) -> None:
    """Print the seconds, and the peak over the size of the array."""
    reset_peak_memory()
    before = psutil.Process().memory_info().rss
    start = time.perf_counter()
    array = ls.read_raster(path, shape).array
    ratio = (peak_memory() - before) / array.nbytes
    print(f"{time.perf_counter() - start:5.1f} s, {ratio:.2f} times the array of {array.dtype}")


def flat_table(folder: Path, volume: np.ndarray, size: np.ndarray) -> Path:
    """Write the volume as text, with one digit to a line."""
    lines = np.full((volume.size, 2), ord("\n"), dtype=np.uint8)
    lines[:, 0] = ord("0") + (volume.ravel() > 0)
    lines.tofile(folder / "v.dat")
    return folder / "v.dat"


def main(edge: int, image: str | None) -> None:
    """Write the volume in each format, and read it."""
    # Not at the top: a reading process must find no format's library loaded.
    from tests.helpers import volume_writers

    if image:
        volume = ls.read_raster(image).array[:edge, :edge, :edge]
    else:
        noise = np.random.default_rng(0).standard_normal((edge,) * 3, dtype=np.float32)
        volume = 255 * (scipy.ndimage.uniform_filter(noise, 9) > -0.03).astype(np.uint8)
    for write in [*volume_writers.ALL, flat_table]:
        if write is volume_writers.point_list:  # It would take gigabytes.
            continue
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder), volume, np.array([2e-6, 3e-6, 4e-6]))
            command = [sys.executable, "-m", __spec__.name, "--read", path]
            if write is flat_table:
                command += ["--shape", ",".join(map(str, volume.shape))]
            print(f"{write.__name__:<18}", end="", flush=True)
            subprocess.run(command, check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edge", type=int, default=400)
    parser.add_argument("--image", help="a segmented volume, in place of a generated one")
    parser.add_argument("--read", help=argparse.SUPPRESS)
    parser.add_argument("--shape", help=argparse.SUPPRESS)
    chosen = parser.parse_args()
    if chosen.read:
        read(chosen.read, chosen.shape)
    else:
        main(chosen.edge, chosen.image)
