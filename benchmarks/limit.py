"""The exact permeability of an image's voxel geometry, extrapolated from subdivided voxels.

    python -m benchmarks.limit IMAGE --solid VALUE [--region x=0:64,y=0:64] [--axis x] [--finest 4]

The sides along the flow are walls, and k is in voxel areas. The series ends early at a subdivision
that does not fit into the memory. tests/helpers/extrapolation.py explains the fits.
"""

import argparse
import csv
from pathlib import Path

import lodstokes as ls
from lodstokes.cli.values import ranges
from lodstokes.samples.sample import cropping
from lodstokes.support.arrays import Array
from lodstokes.support.memory import TooLarge
from tests.helpers.extrapolation import ACCURACIES, Series, extrapolate, subdivided_k


def read_solid(image: Path, solid: float, region: str) -> Array:
    """Which voxels of the image's region are solid."""
    values = ls.read_raster(image).array
    if region:
        values = values[cropping(dict(ranges(region)), values.shape)]
    if solid not in values:
        raise ls.InputError(f"No voxel has the value {solid:g}. Check --solid and --region.")
    return values == solid


def solve_series(solid: Array, axis: str, finest: int) -> dict[str, Series]:
    """k_n at each accuracy for n = 1 to ``finest``, or as far as the memory allows. Prints them."""
    series: dict[str, Series] = {accuracy: {} for accuracy in ACCURACIES}
    print(" n" + "".join(f"{accuracy:>14}" for accuracy in ACCURACIES))
    for parts in range(1, finest + 1):
        try:
            # The higher accuracy comes first, so that a refusal wastes no solve.
            found = {name: subdivided_k(solid, parts, name, axis) for name in reversed(ACCURACIES)}
        except TooLarge as error:
            if parts <= 2:
                raise ls.InputError(
                    f"The extrapolation needs the voxels halved, and n = {parts} does not fit "
                    "into the memory. Choose a smaller --region."
                ) from error
            print(f"n = {parts} does not fit into the memory.")
            break
        if found["high"] == 0:
            raise ls.InputError(f"There is no flow path along {axis}, so k is 0.")
        for accuracy, k in found.items():
            series[accuracy][parts] = k
        print(f"{parts:2}" + "".join(f"{found[name]:14.7g}" for name in ACCURACIES), flush=True)
    return series


def print_limit(series: dict[str, Series]) -> None:
    """Print the limit, and the other fits from which its uncertainty comes."""
    limit = extrapolate(series)
    print(f"\nlimit: {limit}")
    for description, k in limit.other_fits.items():
        print(f"  {description}: {k:.5g} ({100 * (k / limit.k - 1):+.2g} %)")


def append_series(path: Path, sample: dict[str, str], series: dict[str, Series]) -> None:
    """Add a row for each subdivision to a CSV file. ``sample`` holds the leading columns."""
    is_new = not path.exists()
    with path.open("a", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if is_new:
            writer.writerow([*sample, "n", *ACCURACIES])
        for parts in series["high"]:
            values = [f"{series[accuracy][parts]:.7g}" for accuracy in ACCURACIES]
            writer.writerow([*sample.values(), parts, *values])


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("image", type=Path)
    parser.add_argument("--solid", type=float, required=True, help="the value of the solid")
    parser.add_argument("--region", default="", help="a crop in array indices, like x=0:64,y=0:64")
    parser.add_argument("--axis", choices=["x", "y", "z"], default="x")
    parser.add_argument("--finest", type=int, default=4, help="the last n, at least 2")
    parser.add_argument("--csv", type=Path, help="a file to which the series is appended")
    options = parser.parse_args()
    if options.finest < 2:
        parser.error("--finest must be at least 2")
    try:
        solid = read_solid(options.image, options.solid, options.region)
        series = solve_series(solid, options.axis, options.finest)
    except (ls.InputError, argparse.ArgumentTypeError) as error:
        parser.error(str(error))
    print_limit(series)
    if options.csv:
        sample = {
            "image": options.image.name,
            "solid": f"{options.solid:g}",
            "region": options.region,
            "axis": options.axis,
        }
        append_series(options.csv, sample, series)


if __name__ == "__main__":
    main()
