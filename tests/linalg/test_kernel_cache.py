"""The C kernels are compiled once for each compiler, set of flags and processor."""

import pytest

from lodstokes.linalg import kernels
from tests.helpers.processes import python


@pytest.mark.slow
def test_ranks_compile_the_kernels_quietly_and_once(tmp_path):
    program = "from lodstokes.linalg import kernels; kernels.module()"
    cache = {"XDG_CACHE_HOME": str(tmp_path)}
    failed = python("-c", program, env=cache | {"CC": "false"})
    assert "Install a C compiler" in failed.stderr.splitlines()[-1]
    racing = python("-c", program, env=cache, ranks=2)
    assert (racing.returncode, racing.stdout, racing.stderr) == (0, "", "")
    assert len(list((tmp_path / "fenics").iterdir())) == 1
    assert python("-c", program, env=cache | {"PATH": ""}).returncode == 0


def test_kernels_are_kept_apart_by_compiler_flags_and_processor(monkeypatch):
    keys = {kernels.cache_key("code", flags) for flags in (["-O3"], ["-march=native"])}
    for name, value in (("CC", "clang"), ("CFLAGS", "-march=native")):
        monkeypatch.setenv(name, value)
        keys.add(kernels.cache_key("code", ["-O3"]))
    monkeypatch.setattr(kernels, "_processor", lambda: "another")
    keys.add(kernels.cache_key("code", ["-O3"]))
    assert len(keys) == 5
