"""The errors of ``LOD.evolve`` against exactly solved steps, in a seeded sweep of random runs.

python -m benchmarks.time_errors
"""

import warnings

import lodstokes as ls
from tests.helpers.time_steps import compared_steps, random_run

_SEEDS = {2: 200, 3: 60}
_STEPS = 60
_ROUNDING = 1e-9


def main() -> None:
    """Print the worst error over the promised accuracy, and the range of the estimates."""
    warnings.simplefilter("ignore", ls.ElementWarning)  # The meshes are coarse.
    shares, ratios = [], []
    for dim, count in _SEEDS.items():
        for seed in range(count):
            run = random_run(dim, seed, _STEPS)
            errors, estimates = compared_steps(run)
            shares.append(errors.max() / run.accuracy)
            if errors.max() > _ROUNDING:
                ratios.append(estimates.max() / errors.max())
    print(f"{len(shares)} runs; the worst error / accuracy: {max(shares):.2g}")
    print(f"largest estimate / largest error: {min(ratios):.2g} to {max(ratios):.2g}")


if __name__ == "__main__":
    main()
