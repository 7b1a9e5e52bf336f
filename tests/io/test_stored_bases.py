"""Stored bases: older formats, damaged files, and saves that fail."""

import math
import signal

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.paths import DATA
from tests.helpers.processes import python
from tests.helpers.solvers import VARIANTS, without_correctors


def format_1_problem():
    """The problem of data/basis_format_1.h5, which must never be written again."""
    boundary = {
        "in let": ls.Velocity(lambda x: (x[1] * (1 - x[1]), 0)),
        "outlet": ls.Pressure(lambda x: x[1]),
    }
    return ls.StokesProblem(
        ls.read_mesh(DATA / "plate_41_text.msh", 1),
        rough,
        patchy,
        boundary,
        element="CR",
        stress="gradient",
    )


def test_format_2_still_opens():
    """data/basis_format_2.h5 must never be written again either."""
    grid, drag = ls.box((2, 2), 1, periodic="x"), ls.Tensor([[2, 1], [1, 3]])
    problem = ls.StokesProblem(
        grid, lambda x: 1 + x[0] + x[1] ** 2, drag, element="MTW", stress="symmetric"
    )
    lod = ls.LOD.load(DATA / "basis_format_2.h5")
    assert problem.difference(lod.problem) is None
    assert_same(lod.solve(swirl(2)), ls.LOD(problem, 1).solve(swirl(2)))


def test_format_3_still_opens():
    """data/basis_format_3.h5 must never be written again either."""
    lod, problem = (
        ls.LOD.load(DATA / "basis_format_3.h5"),
        ls.StokesProblem(
            ls.box((2, 2), 1),
            rough,
            0,
            {"ymax": ls.Velocity((1, 0))},
            element="CR",
            stress="gradient",
        ),
    )
    assert problem.difference(lod.problem) is None
    for force in (swirl(2), (1, 2)):
        assert_same(lod.solve(force), ls.LOD(problem, 1).solve(force))


def stored_problem(dim, element):
    """That of the files of the formats 7 and 8, which must never be written again."""
    grid = ls.box((3, 2), 2) if dim == 2 else ls.box((1, 1, 1), 1)
    ends = {"xmin": ls.Velocity(lambda x: (np.sin(3 * x[1]), x[2], 0)[:dim]), "xmax": ls.Pressure()}
    return ls.StokesProblem(grid, rough, patchy, ends, element=element, stress="symmetric")


@pytest.mark.parametrize(("version", "element"), [(7, "quadratic"), (8, "cube")])
def test_the_formats_of_second_order_still_open(dim, version, element):
    problem = stored_problem(dim, element)
    lod = ls.LOD.load(DATA / f"basis_format_{version}_{dim}d.h5")
    assert problem.difference(lod.problem) is None
    flow, fine = lod.solve(swirl(dim)), ls.solve_fine(problem, swirl(dim))
    assert relative(flow, fine) < 0.02
    assert flow.discretization_error == pytest.approx(fine.discretization_error, rel=0.05)


def test_format_1_still_opens():
    lod, problem = ls.LOD.load(DATA / "basis_format_1.h5"), format_1_problem()
    assert lod.problem.difference(problem) is None
    assert (lod.variant, lod.layers, lod.order) == ("adaptive", 1, None)
    rebuilt = without_correctors(ls.LOD(problem, 1))
    for force in (swirl(2), (1, 2)):
        solution, expected = lod.solve(force), rebuilt.solve(force)
        assert_same(solution, expected)
        assert solution.mean_velocity == pytest.approx(expected.mean_velocity, rel=1e-9)
        assert solution.flux("outlet") == pytest.approx(1 / 6)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_loaded_basis_does_all_that_a_built_one_does(tmp_path, dim, variant):
    grid = ls.box((3, 3) if dim == 2 else (2, 1, 1), 4 - dim, periodic="x")
    problem = ls.StokesProblem(
        grid, rough, patchy, {"ymax": ls.Slip()}, pressure_robust=True, stress="gradient"
    )
    built = ls.LOD(problem, math.inf if variant == "original" else 1, variant)
    built.save(tmp_path / "basis.h5")
    loaded = ls.LOD.load(tmp_path / "basis.h5")
    assert (loaded.layers, loaded.variant) == (built.layers, variant)
    for use in (
        lambda lod: lod.solve(swirl(dim)),
        lambda lod: lod.solve(np.ones(dim), 1e-6),
        lambda lod: next(lod.evolve(np.ones(dim), 0.1, 1)),
        lambda lod: lod.updated(drag=lambda x: patchy(x) + (x.sum(axis=0) < 0.3)).solve(swirl(dim)),
    ):
        assert_same(use(loaded), use(built), 1e-12)


def test_damaged_files_are_refused_by_name(tmp_path):
    whole, path = (DATA / "basis_format_1.h5").read_bytes(), tmp_path / "basis.h5"
    damaged = [
        (whole[: len(whole) // 2], "truncated"),
        (whole[:100], "truncated"),
        (b"", "not a basis"),
        (whole + b"\0", "altered"),
        (whole.replace(b"format 1", b"format 9", 1), "newer lodstokes"),
    ]
    for place in (400, 600, len(whole) // 2, len(whole) - 1):
        damaged.append((whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :], "altered"))
    for data, message in damaged:
        path.write_bytes(data)
        with pytest.raises(ls.InputError, match=rf"basis\.h5.*{message}"):
            ls.LOD.load(path)


SAVE = """
import os, resource, signal, sys
import lodstokes as ls
from lodstokes.io import stored
lod = ls.LOD(ls.StokesProblem(ls.box((4, 4), 2)))
if sys.argv[1] == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))
else:
    stored._header = lambda path: os.kill(os.getpid(), int(sys.argv[1]))
lod.save("basis.h5")
"""


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["full", int(signal.SIGKILL), int(signal.SIGINT)])
def test_a_failed_save_leaves_the_earlier_file_whole(tmp_path, fate):
    ls.LOD(ls.StokesProblem(small_grid(2), rough, stress="gradient")).save(tmp_path / "basis.h5")
    earlier = (tmp_path / "basis.h5").read_bytes()
    result = python("-c", SAVE, fate, cwd=tmp_path)
    assert result.returncode != 0
    if fate == "full":
        assert "InputError: Cannot write basis.h5" in result.stderr
    assert (tmp_path / "basis.h5").read_bytes() == earlier
    if fate != signal.SIGKILL:  # A killed process cannot remove its temporary file.
        assert len(list(tmp_path.iterdir())) == 1
