"""The experiments of section 6 of the paper, and one on the orders of the load correctors."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..api.lod import LOD
from ..discrete.stokes import StokesProblem
from ..elements.choice import PAPERS_ELEMENT
from ..flow.fields import Fields
from ..flow.flow import Flow
from ..flow.norms import norms
from ..lod.patches.cost import require_space
from ..lod.patches.localization import largest_difference
from ..lod.patches.method import PatchMethod
from ..lod.patches.space import Space
from ..lod.settings import Settings
from ..mesh.box import box
from ..solvers.choice import method_costs, require_method
from ..solvers.direct.solver import DirectSolver
from ..solvers.direct.traces import TraceSystem
from ..support.memory import GIB, peak_memory, reset_peak_memory
from ..support.parallel import Comm
from ..support.progress import log, one_thread
from .coefficients import paper_viscosity, rotation, waves
from .table import Row, Table

VARIANTS = ("original", "stabilized")
ORDERS = {f"order_{order}": order for order in range(3)}  # By their columns.
ERRORS = ("energy", "h1", "l2", "pressure", "coarse_pressure")


@dataclass(frozen=True)
class Sizes:
    """h = 2^-fine_level, ε = 2^-coefficient_level, and the H = 2^-level and ℓ to run."""

    fine_level: int
    coefficient_level: int
    coarse_levels: tuple[int, ...]
    layers: tuple[int, ...]
    seed: int = 0

    @property
    def key(self) -> Row:
        """What a table's rows must agree with."""
        return {name: getattr(self, name) for name in ("fine_level", "coefficient_level", "seed")}

    def problem(self, comm: Comm, coarse_level: int) -> StokesProblem:
        """The paper's problem, with its element CR, on one coarse mesh."""
        grid = box((2**coarse_level,) * 2, self.fine_level - coarse_level, comm=comm)
        viscosity = paper_viscosity(self.coefficient_level, self.seed)
        return StokesProblem(grid, viscosity, element=PAPERS_ELEMENT, stress="gradient")


QUICK = {
    "decay": Sizes(6, 4, (4,), (1, 2, 3)),
    "localization": Sizes(6, 4, (2, 3, 4), (1, 2, 3, 4)),
    "convergence": Sizes(7, 5, (1, 2, 3, 4), (1, 2, 3)),
    "order": Sizes(7, 5, (1, 2, 3), (4,)),
}
FULL = {
    "decay": Sizes(8, 6, (4,), (1, 2, 3)),
    "localization": Sizes(8, 6, (3, 4, 5), (1, 2, 3, 4, 5, 6)),
    "convergence": Sizes(10, 8, (1, 2, 3, 4, 5, 6), (2, 3, 4, 5, 6, 7)),
    "order": Sizes(9, 7, (1, 2, 3, 4), (2, 4)),
}

Measure = Callable[[Space], Row]


def _run(
    comm: Comm,
    sizes: Sizes,
    table: Table,
    prepare: Callable[[Space], Measure],
    variants: tuple[str, ...] = VARIANTS,
) -> None:
    """Fill in the missing rows. The rows of one H share the condensation and the reference."""
    for level in sizes.coarse_levels:
        keys: list[Row] = [
            sizes.key | {"variant": variant, "coarse_level": level, "layers": layers}
            for layers in sizes.layers
            for variant in variants
        ]
        missing = [key for key in keys if not table.select(key)]
        if missing:
            _run_level(sizes.problem(comm, level), missing, table, prepare)


def _run_level(
    problem: StokesProblem, keys: list[Row], table: Table, prepare: Callable[[Space], Measure]
) -> None:
    comm = problem.grid.comm
    system = TraceSystem(problem)
    settings = [Settings(int(key["layers"]), str(key["variant"])) for key in keys]
    require_space(Space(system, settings[-1]))
    reset_peak_memory()
    with one_thread():
        ideal = Space(
            system, Settings(math.inf, "adaptive" if settings[0].adaptive else "original")
        )
        modes = ideal.modes  # First, so that the reference finds the cells condensed.
        measure = prepare(ideal)
        for key, setting in zip(keys, settings, strict=True):
            log.info("H = 2^-%d, %s, ℓ = %d", key["coarse_level"], key["variant"], key["layers"])
            start = time.perf_counter()
            results = measure(Space(system, setting, modes=modes))
            seconds = time.perf_counter() - start
            memory = comm.allreduce(peak_memory()) / GIB
            table.add(key | results | {"seconds": round(seconds, 1), "peak_gib": round(memory, 2)})
            reset_peak_memory()


def _fine_solution(space: Space, force: Any) -> Fields:
    """The reference solution, by the direct solver on the cells that a space has condensed."""
    problem = space.system.problem
    require_method(problem, method_costs(problem), "direct")
    return DirectSolver(space.system).solve(force).fields


def localization(comm: Comm, sizes: Sizes, folder: Path) -> list[Row]:
    """The largest energy error of a localized basis function, for each H, ℓ and variant."""
    table = Table(comm, folder / "localization.csv", ("error", "seconds", "peak_gib"))

    def prepare(ideal: Space) -> Measure:
        require_space(ideal)
        _ = ideal.basis
        return lambda space: {"error": largest_difference(space, ideal)}

    _run(comm, sizes, table, prepare)
    return table.select(sizes.key)


def _multiscale_solution(space: Space, force: Any) -> Fields:
    return PatchMethod(space).solve([force])[0].fields


def convergence(comm: Comm, sizes: Sizes, folder: Path) -> list[Row]:
    """The errors against the fine solution, for each H, ℓ and variant."""
    columns = (*ERRORS, "relative_energy", "seconds", "peak_gib")
    table = Table(comm, folder / "convergence.csv", columns)

    def prepare(ideal: Space) -> Measure:
        reference = _fine_solution(ideal, rotation)

        def measure(space: Space) -> Row:
            found = norms(_multiscale_solution(space, rotation), reference)
            return asdict(found) | {"relative_energy": found.energy / norms(reference).energy}

        return measure

    _run(comm, sizes, table, prepare)
    return table.select(sizes.key)


def order(comm: Comm, sizes: Sizes, folder: Path) -> list[Row]:
    """The adaptive variant's relative energy errors for a smooth force, by the order m of its load
    correctors."""
    table = Table(comm, folder / "order.csv", ("order_none", *ORDERS, "seconds", "peak_gib"))

    def prepare(ideal: Space) -> Measure:
        reference = _fine_solution(ideal, waves)

        def error(space: Space, order: int | None) -> float:
            corrected = Space(space.system, replace(space.settings, order=order), space.modes)
            found = _multiscale_solution(corrected, waves)
            return norms(found, reference).energy / norms(reference).energy

        columns: dict[str, int | None] = {"order_none": None, **ORDERS}
        return lambda space: {name: error(space, order) for name, order in columns.items()}

    _run(comm, sizes, table, prepare, ("adaptive",))
    return table.select(sizes.key)


def basis_functions(comm: Comm, sizes: Sizes) -> Iterator[tuple[str, Flow]]:
    """One basis function near the centre: the prototypical one, then localized ones."""
    problem = sizes.problem(comm, sizes.coarse_levels[0])
    point = np.array([0.5, 0.5 - 2.0 ** -(sizes.coarse_levels[0] + 1)])
    middle = sizes.layers[len(sizes.layers) // 2]
    for variant, layers in (("original", math.inf), ("original", middle), ("stabilized", middle)):
        name = "prototypical" if layers == math.inf else f"{variant}, ℓ = {layers}"
        yield name, LOD(problem, layers, variant).basis_function(point.tolist(), 0).flow


def orders(rows: list[Row], error: str) -> list[float]:
    """The orders in H between successive rows, which ascend in their coarse level."""
    levels, values = (np.array([row[name] for row in rows]) for name in ("coarse_level", error))
    return (-np.diff(np.log2(np.maximum(values, 1e-300))) / np.diff(levels)).tolist()
