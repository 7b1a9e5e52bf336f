"""A damaged case file is read or refused, and raises nothing else."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import lodstokes as ls
from lodstokes.cli.case import read_case
from tests.helpers.cases import CASE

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
