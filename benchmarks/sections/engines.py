"""What does the paper's basis cost with UFL forms on submeshes, and with the default engine?"""

import lodstokes as ls
from benchmarks.harness.findings import Findings, duration, table
from benchmarks.harness.jobs import Job, fastest
from benchmarks.harness.timing import Result, timed
from lodstokes.studies.coefficients import paper_viscosity

_ENGINES = ("submesh", "condensed")


def basis(fine: int, coarse: int, engine: str) -> Result:
    """The time to build the paper's basis with two layers, for h = 2^-fine and H = 2^-coarse."""
    grid = ls.box((2**coarse,) * 2, fine - coarse)
    problem = ls.StokesProblem(grid, paper_viscosity(fine - 2), element="CR", stress="gradient")
    lod, seconds = timed(lambda: ls.LOD(problem, layers=2, variant="original", engine=engine))
    return {"seconds": seconds, "phases": lod.timings}


def _job(engine: str, ranks: int) -> Job:
    return Job(basis, {"fine": 8, "coarse": 4, "engine": engine}, ranks, ("seconds", "phases"))


def own_jobs() -> list[Job]:
    """Both engines on one rank."""
    return [_job(engine, 1) for engine in _ENGINES]


def measure_all() -> Findings:
    """Both engines on one rank and on two."""
    rows = []
    for engine in _ENGINES:
        runs = fastest(_job(engine, 1), _job(engine, 2))
        rows.append([f'`"{engine}"`', *(duration(run["seconds"]) for run in runs)])
    return Findings(table(("Engine", "One rank", "Two ranks"), rows))
