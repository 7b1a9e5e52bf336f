"""The benchmarks: times by phase, peak memory, and ratios to the peer from the same run.

    python -m benchmarks.run [SECTION ...] [--fine 9] [--image FILE --solid VALUE --limit K]

Jobs run one after the other, on one core unless said. Keep the machine idle meanwhile.
"""

import argparse
import json
import math
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

PAYING = 2  # H = 2^-2, at which the default basis pays soonest.
ACCURATE = {"layers": 2, "variant": "stabilized"}  # The cheapest basis within 1 % at H = 2^-5.
PEERS = ("default", "tuned")


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {_text(item)}" for key, item in value.items()) + ")"
    if isinstance(value, list):
        return " + ".join(map(_text, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


@cache
def measure(job: str, ranks: int = 1, turn: int = 0, **arguments: Any) -> dict[str, Any]:
    """Run a job of ``benchmarks.jobs``, once for each turn, and print what it measured."""
    command = [sys.executable, "-m", "benchmarks.jobs", job, json.dumps(arguments)]
    if ranks > 1:
        launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
        command = [launcher, "-n", str(ranks), *command]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    result = json.loads(output.splitlines()[-1])
    print(f"  {job} {_text(arguments)} on {ranks}: {_text(result)[1:-1]}", flush=True)
    if "estimated_gib" in result:
        ratio("estimated / measured memory", result["estimated_gib"], sum(result["peak_gib"]))
    return result


def fastest(*jobs: Callable[..., dict[str, Any]]) -> list[dict[str, Any]]:
    """Each job's best of three. A shared machine's speed drifts, so the jobs take turns."""
    rounds = [[job(turn=turn) for job in jobs] for turn in range(3)]
    return [min(runs, key=itemgetter("seconds")) for runs in zip(*rounds, strict=True)]


def ratio(label: str, first: float, second: float) -> None:
    """Print a ratio."""
    print(f"{label}: {first / second:.3g}", flush=True)


def solve(options: argparse.Namespace) -> None:
    """The resolved solver and the first multiscale solve against the peer."""
    size = {"fine": options.fine, "coarse": options.fine - 4}
    ours, lod, tuned = fastest(
        partial(measure, "resolved", **size),
        partial(measure, "basis", **size, **ACCURATE),
        partial(measure, "peer", fine=options.fine, setting="tuned"),
    )
    peers = {"default": measure("peer", fine=options.fine, setting="default"), "tuned": tuned}
    measure("resolved", **size, unique=True)
    for setting, peer in peers.items():
        ratio(f"time, {setting} peer / solve_fine", peer["seconds"], ours["seconds"])
        ratio(f"memory, solve_fine / {setting} peer", *ours["peak_gib"], *peer["peak_gib"])
        ratio(f"time, basis and first solve / {setting} peer", lod["seconds"], peer["seconds"])


def elements(options: argparse.Namespace) -> None:
    """MTW against CR; and on SolCx, the time to an L² error against conforming elements."""
    size = {"fine": options.fine, "coarse": options.fine - 4}
    plain, symmetric = fastest(
        partial(measure, "resolved", **size),
        partial(measure, "resolved", **size, stress="symmetric"),
    )
    ratio("time, MTW / CR", symmetric["seconds"], plain["seconds"])
    levels = {
        "MTW": (-4, -3, -2, -1, 0),
        "Taylor-Hood": (-5, -4, -3, -2),
        "P2-P0": (-4, -3, -2, -1),
    }
    runs = {
        pair: fastest(
            *(partial(measure, "solcx_run", fine=options.fine + s, pair=pair) for s in steps)
        )
        for pair, steps in levels.items()
    }
    for ours in runs.pop("MTW"):
        for pair, theirs in runs.items():
            errors, seconds = (
                np.log([run[key] for run in theirs[::-1]]) for key in ("error", "seconds")
            )
            if errors[0] <= np.log(ours["error"]) <= errors[-1]:
                needed = np.exp(np.interp(np.log(ours["error"]), errors, seconds))
                ratio(
                    f"time to an error of {ours['error']:.1e}, {pair} / MTW",
                    needed,
                    ours["seconds"],
                )


def engines(options: argparse.Namespace) -> None:
    """The two engines on the paper's variant."""
    size = {
        "fine": options.fine - 1,
        "coarse": options.fine - 5,
        "layers": 2,
        "variant": "original",
    }
    slow, fast = (measure("basis", **size, engine=name) for name in ("submesh", "condensed"))
    ratio("time, submesh / condensed", slow["build"], fast["build"])


def scaling(options: argparse.Namespace) -> None:
    """Two ranks against one, and sixteen times the cells."""

    def basis(step: int, ranks: int = 1) -> Callable[..., dict[str, Any]]:
        fine = options.fine + step
        return partial(measure, "basis", ranks, fine=fine, coarse=fine - 4, **ACCURATE)

    two, *series = fastest(basis(0, 2), *map(basis, (-2, -1, 0, 1)))
    ratio("time, one rank / two ranks", series[2]["build"], two["build"])
    ratio("memory, larger of two ranks / one rank", max(two["peak_gib"]), *series[2]["peak_gib"])
    for fine, (small, large) in enumerate(zip(series, series[2:], strict=False), options.fine):
        ratio(f"time, h = 2^-{fine} / h = 2^-{fine - 2}", large["build"], small["build"])
        ratio(f"memory, h = 2^-{fine} / h = 2^-{fine - 2}", *large["peak_gib"], *small["peak_gib"])


def coarse(options: argparse.Namespace) -> None:
    """The coarse factorization in dense blocks against that by MUMPS."""
    for settings in (ACCURATE, {}):
        size = {"fine": options.fine, "coarse": options.fine - 4, **settings}
        runs = measure("basis", **size, mumps=True), measure("basis", **size)
        ratio("time, MUMPS / blocks", *(run["phases"]["coarse factorization"] for run in runs))


def reuse(options: argparse.Namespace) -> None:
    """What the default basis costs and saves, against FineSolver, for several H."""
    peer = measure("peer", fine=options.fine, setting="tuned")
    for level in (PAYING, PAYING + 1, options.fine - 4):
        ours = measure("reuse", fine=options.fine, coarse=level)
        fine = ours["FineSolver"]
        ratio(f"H = 2^-{level}: build / tuned peer", ours["build"], peer["seconds"])
        for name in ("single_load", "batched_load", "general_load"):
            ratio(f"  {name}, FineSolver / LOD", fine[name], ours[name])
            if fine[name] > ours[name]:
                ratio("    break-even", ours["build"] - fine["build"], fine[name] - ours[name])
        ratio("  update / build", ours["update"], ours["build"])
        ratio("  load / build", ours["load"], ours["build"])


def image(options: argparse.Namespace) -> None:
    """Permeability against the peer on the pore cells alone."""
    source = {"fine": options.fine, "image": options.image, "solid": options.solid}
    ours = measure("permeability", **source)
    for setting in PEERS:
        peer = measure("peer_permeability", **source, setting=setting)
        ratio(f"time, permeability / {setting} peer", ours["seconds"], peer["seconds"])


def rock(options: argparse.Namespace) -> None:
    """The voxel element on 128³ voxels by default: against the baseline, and its scaling."""
    edge = 2 ** (options.fine - 2)
    source = {"edge": edge, "image": options.image, "solid": options.solid}
    ours, baseline, two, apart = fastest(
        partial(measure, "voxels", **source),
        partial(measure, "differences", **source),
        partial(measure, "voxels", 2, **source),
        partial(measure, "voxels", 2, **source, apart=True),
    )
    ratio("time, permeability / staggered differences", ours["seconds"], baseline["seconds"])
    ratio("time, one rank / two ranks", ours["seconds"], two["seconds"])
    ratio("the machine's limit, from two separate solves", 2 * ours["seconds"], apart["seconds"])
    before = measure("voxels", turn=-1, **source)
    large = measure("voxels", **source | {"edge": 2 * edge})
    around = (before["seconds"] + measure("voxels", turn=-2, **source)["seconds"]) / 2
    ratio(f"time, {2 * edge}³ / {edge}³ just before and after it", large["seconds"], around)
    shared = measure("voxels", 2, **source | {"edge": 2 * edge})
    ratio(f"time at {2 * edge}³, one rank / two ranks", large["seconds"], shared["seconds"])


def rock_errors(options: argparse.Namespace) -> None:
    """Error against time for both, with the baseline on halved voxels too. Draws out/rock.png."""
    from benchmarks.rock import draw_errors

    edge = 2 ** (options.fine - 2)
    source = {"edge": edge, "image": options.image, "solid": options.solid}
    ours, baseline = (measure(job, turn=0, **source) for job in ("voxels", "differences"))
    draft, high = (measure("voxels", **source, accuracy=name) for name in ("draft", "high"))
    halved = measure("differences", **source, parts=2)
    curves = {
        "lodstokes": {"draft": draft, "standard": ours, "high": high},
        "staggered differences": {"voxels": baseline, "voxels halved": halved},
    }
    limit = options.limit or high["k"] / (1 + high["estimated_error"])
    draw_errors(curves, limit, f"{edge}³ voxels, against k = {limit:.3g}", Path("out/rock.png"))


def iterative(options: argparse.Namespace) -> None:
    """The iterative solver on 32³ cubes by default: against the others, and its scaling."""
    edge = 2 ** (options.fine - 4)
    ours, peer, two, apart = fastest(
        partial(measure, "iterative", edge=edge),
        partial(measure, "iterative_peer", edge=edge, setting="default"),
        partial(measure, "iterative", 2, edge=edge),
        partial(measure, "iterative", 2, edge=edge, apart=True),
    )
    others = {
        "direct": measure("iterative", edge=edge, method="direct"),
        "fieldsplit": peer,
        "fieldsplit with SOR": measure("iterative_peer", edge=edge, setting="sor"),
    }
    for name, other in others.items():
        ratio(f"time, {name} / iterative", other["seconds"], ours["seconds"])
    ratio("time, one rank / two ranks", ours["seconds"], two["seconds"])
    ratio("the machine's limit, from two separate solves", 2 * ours["seconds"], apart["seconds"])

    before = measure("iterative", turn=-1, edge=edge)
    large = measure("iterative", edge=2 * edge)
    around = (before["seconds"] + measure("iterative", turn=-2, edge=edge)["seconds"]) / 2
    ratio(f"time, {2 * edge}³ / {edge}³ just before and after it", large["seconds"], around)
    shared = measure("iterative", 2, edge=2 * edge)
    ratio(f"time at {2 * edge}³, one rank / two ranks", large["seconds"], shared["seconds"])
    measure("iterative", 2, edge=3 * edge)


def contrast(options: argparse.Namespace) -> None:
    """The steps with 16 balls, and with sinking ones."""
    edge = 2 ** (options.fine - 4)
    for name, power in product("νσ", (2, 4, 6, 8)):
        measure("iterative", 2, edge=edge, contrast=f"{name}=1e{power}")
    measure("iterative", 2, edge=edge, contrast="ν=1e4", stress="symmetric")


def bfbt(options: argparse.Namespace) -> None:
    """The steps for sinking balls on 12³ cubes by default, against the weighted BFBT."""
    edge = 4 * math.ceil(3 * 2 ** (options.fine - 9))
    for power in range(2, 7):
        sinking = {"edge": edge, "contrast": f"ν=1e{power}", "stress": "symmetric"}
        for weighted in (False, True):
            measure("iterative", **sinking, bfbt=weighted)


def cube(options: argparse.Namespace) -> None:
    """3D, on 32³ cubes by default."""
    fine = options.fine - 4
    lod = measure("basis", fine=fine, coarse=fine - 2, dim=3, layers=1, variant="stabilized")
    ours = measure("resolved", fine=fine, coarse=fine - 2, dim=3)
    peer = measure("peer", fine=fine, setting="tuned", dim=3)
    ratio("3D time, basis and first solve / tuned peer", lod["seconds"], peer["seconds"])
    ratio("3D time, tuned peer / solve_fine", peer["seconds"], ours["seconds"])


SECTIONS: dict[str, Callable[[argparse.Namespace], None]] = {
    section.__name__: section
    for section in (
        solve,
        elements,
        engines,
        scaling,
        coarse,
        reuse,
        image,
        rock,
        rock_errors,
        iterative,
        contrast,
        bfbt,
        cube,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--fine", type=int, default=9, help="h = 2^-FINE, at least 7")
    parser.add_argument("--image", help="in place of a generated one: 2D for image, 3D for rock")
    parser.add_argument("--limit", type=float, help="the 3D image's exact k, in voxel areas")
    parser.add_argument("--solid", type=float, default=1)
    chosen = parser.parse_args()
    if not set(chosen.sections) <= set(SECTIONS):
        parser.error(f"the sections are {', '.join(SECTIONS)}")
    for name in chosen.sections or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        SECTIONS[name](chosen)
