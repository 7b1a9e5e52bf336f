"""Bad and oversized input ends a process with the status 2 and one message."""

import io
import resource
import struct
import zlib

import numpy as np
import tifffile

from tests.helpers.processes import python


def test_bad_input_exits_with_2_and_no_traceback(tmp_path):
    result = python("-m", "lodstokes", "run", tmp_path / "absent.toml", ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("lodstokes: error:") == 1
    assert "Traceback" not in result.stderr


def huge_files(folder):
    def chunk(name, data):
        return (
            struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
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
