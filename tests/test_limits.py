"""Fuzzed parsers, inputs past the limits, and leaks."""

import contextlib
import io
import math
import resource
import struct
import zlib

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from test_cli import CASE

import lodstokes as ls
from lodstokes.cli.case import read_case
from lodstokes.cli.formula import Formula
from tests.helpers.support import python

POINTS = np.array([[0.3, 0.8], [0.6, 0.1], [0.0, 0.0]])
WORDS = [
    *"xyzt+-*/^%(),<>=.'[]#: \\e019",
    "**",
    "sin(",
    "where(",
    "max(",
    "1e308",
    "and",
    "not ",
    "if",
    "lambda",
    "_",
]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2**3^2", -(0.3**2) + 512),
        ("1/2 * sin(pi*y)", math.sin(0.6 * math.pi) / 2),
        ("where(0.2 < x < 0.4 and not y > 1, 7, 8)", 7),
        ("(x > 0) + (y > 0) - (x > 0 or y > 0)", 1),
        (" max(x, y) % 0.5\n + e", 0.1 + math.e),
    ],
)
def test_formulas(text, expected):
    assert Formula(text, "xy")(POINTS)[0] == pytest.approx(expected)


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(WORDS), max_size=12).map("".join) | st.text(max_size=20))
def test_a_formula_gives_numbers_or_a_refusal(text):
    with contextlib.suppress(ls.InputError):
        values = Formula(text, "xy")(POINTS)
        assert values.shape == (2,)
        assert np.isfinite(values).all()


SCALARS = st.sampled_from(
    [
        "0",
        "-1",
        "2",
        "1e400",
        "nan",
        "true",
        '""',
        '"x"',
        '"\\u0000"',
        "1979-05-27",
        "1e-320",
        "9" * 30,
    ]
)
KEYS = st.sampled_from(
    ["file", "regions", "velocity", "pressure", "solid", "shape", "dt", "layers"]
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.builds("{{ {} = {} }}".format, KEYS, inner)
    ),
    max_leaves=5,
)
LINES = (
    CASE + "[solver]\nlayers = 1\nvariant = 'original'\n[time]\ndt = 1\nsteps = 1\nevery = 1"
).splitlines()


@settings(max_examples=500)
@given(st.integers(0, len(LINES) - 1), VALUES, st.binary(max_size=3), st.integers(0, 2000))
def test_a_case_file_gives_a_case_or_a_refusal(tmp_path_factory, line, value, noise, place):
    folder = tmp_path_factory.getbasetemp()
    (folder / "inputs").mkdir(exist_ok=True)
    (folder / "inputs" / "drag.csv").write_text("0,1\n2,3\n")
    lines = [
        *LINES[:line],
        f"{LINES[line].partition('=')[0].strip('[]')} = {value}",
        *LINES[line + 1 :],
    ]
    data = "\n".join(lines).encode()
    (folder / "fuzzed.toml").write_bytes(
        data[:place] + noise + data[place:] if place < len(data) else data
    )
    with contextlib.suppress(ls.InputError), pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        assert (read_case(folder / "fuzzed.toml", MPI.COMM_WORLD).problem.viscosity > 0).all()


def huge_files(folder):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 10**6, 10**6, 8, 0, 0, 0, 0))
    (folder / "huge.png").write_bytes(
        b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b"") + chunk(b"IEND", b"")
    )
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "|u1", "fortran_order": False, "shape": (10**5,) * 3}
    )
    (folder / "huge.npy").write_bytes(stream.getvalue())
    tifffile.imwrite(folder / "huge.tif", np.zeros((2, 2), np.uint8), metadata=None)
    with tifffile.TiffFile(folder / "huge.tif", mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[tag].overwrite(10**6)
    (folder / "huge.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9999999999\n1 0 0 0\n$EndNodes\n"
    )
    box = "[grid]\ncells = [2, 2]\nrefinements = 1\n"
    cases = {
        "power": box + '[problem]\nviscosity = "9**9**9"',
        "brackets": box + f'[problem]\nviscosity = "{"(" * 900}1{")" * 900}"',
        "signs": box + f'[problem]\nviscosity = "{"-" * 1900}1"',
        "refinements": box.replace("= 1", "= 30"),
        "more": box.replace("= 1", "= 999999999999"),
        "large": box.replace("= 1", "= 11"),
        "cells": box.replace("2, 2", "99999, 99999"),
        "lists": "grid = " + "[" * 100000,
        "dots": "a." * 100000 + "a = 1",
        "long": "#" * 10**6,
        "mesh": '[grid]\nmesh = "huge.msh"\nrefinements = 1',
    }
    for name, text in cases.items():
        (folder / f"{name}.toml").write_text(text)
    images = [
        f"permeability huge.{suffix} --solid 1 --voxel-size 1" for suffix in ("png", "npy", "tif")
    ]
    return [f"run {name}.toml" for name in cases] + images


def test_refusals_past_the_limits_need_little_memory_and_time(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    commands = huge_files(tmp_path)
    program = "import sys, lodstokes.cli.main as m; "
    program += "print(*(m.main(line.split()) for line in sys.argv[1:]))"
    result = python(
        "-c", program, *commands, cwd=tmp_path, preexec_fn=cap, env={"OPENBLAS_NUM_THREADS": "1"}
    )
    assert result.stdout.splitlines()[-1].split() == ["2"] * len(commands), result.stderr
    assert result.stderr.count("lodstokes: error:") == len(commands)


LEAKS = """
import gc, psutil
import lodstokes as ls
from mpi4py import MPI

def spare_communicators():
    taken = []
    MPI.COMM_SELF.Set_errhandler(MPI.ERRORS_RETURN)
    try:
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in taken:
        comm.Free()
    return len(taken)

for build in range(220):
    lod = ls.LOD(ls.StokesProblem(ls.box((3, 3), 3), lambda x: 1 + x[0]), 1)
    solution = lod.solve(lambda x: (-x[1], x[0]))
    solution.velocity, solution.coarse_pressure, solution.estimate_error()
    if build in (19, 219):
        gc.collect()
        memory, spare = psutil.Process().memory_info().rss, spare_communicators()
        if MPI.COMM_WORLD.rank == 0:
            print(memory, spare)
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_two_hundred_builds_leak_nothing(ranks):
    result = python("-c", LEAKS, ranks=ranks)
    assert result.returncode == 0, result.stderr
    memory_before, spare_before, memory_after, spare_after = map(int, result.stdout.split())
    assert memory_after - memory_before < 20 * 2**20
    assert spare_after >= spare_before - 4
