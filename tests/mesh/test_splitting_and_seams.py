"""Cells that are split into simplices, and parts of a mesh that touch."""

from itertools import product

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from tests.helpers.channels import through_flow

CORNERS = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


def bricks(counts, start=0.0, width=1.0):
    """The points and cells of a block of 1 × 1 × 1, or of another width along x."""
    dim, shape = len(counts), np.array(counts) + 1
    points = np.indices(shape).reshape(dim, -1).T / counts
    points[:, 0] = start + width * points[:, 0]
    origins = np.array(list(product(*map(range, counts))))
    return points, np.ravel_multi_index((origins[:, None] + CORNERS[: 2**dim, :dim]).T, shape).T


def write(path, *blocks):
    offsets = np.cumsum([0] + [len(points) for points, _ in blocks])
    points = np.concatenate([points for points, _ in blocks])
    cells = np.concatenate([cells + n for (_, cells), n in zip(blocks, offsets, strict=False)])
    cell_type = "quad" if points.shape[1] == 2 else "hexahedron"
    meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [(cell_type, cells)]).write(
        path
    )
    return path


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_mixed_cells_are_split_so_that_neighbours_match(tmp_path_factory, seed):
    """Some columns of a twisted block are prisms, and some bricks are six pyramids."""
    generator = np.random.default_rng(seed)
    points, cells = bricks((3, 3, 2))
    points += ((points > 0) & (points < 1)) * generator.uniform(-0.06, 0.06, points.shape)
    cell_types = generator.permutation(np.arange(9) % 3).repeat(2)
    wedges = cells[cell_types == 1][:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    faces = [(0, 1, 2, 3), (7, 6, 5, 4), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)]
    tips = len(points) + np.arange((cell_types == 2).sum()).repeat(6)
    pyramids = np.column_stack([cells[cell_types == 2][:, faces].reshape(-1, 4), tips])
    points = np.vstack([points, points[cells[cell_types == 2]].mean(axis=1)])
    rotation = np.linalg.qr(generator.normal(size=(3, 3)))[0]
    blocks = [("hexahedron", cells[cell_types == 0]), ("wedge", wedges), ("pyramid", pyramids)]
    path = tmp_path_factory.mktemp("mixed") / "m.vtu"
    meshio.Mesh(points @ rotation, blocks).write(path)
    tessellation = ls.read_mesh(path, 0).tessellation
    assert tessellation.volumes.sum() == pytest.approx(1)
    assert tessellation.areas[tessellation.face_cells[:, 1] < 0].sum() == pytest.approx(6)


def test_quadrilaterals_that_are_not_convex(tmp_path):
    dart = np.array([[0, 0], [2, 0.5], [0, 1], [1, 0.5]])
    assert ls.read_mesh(
        write(tmp_path / "m.vtu", (dart, np.arange(4)[None])), 0
    ).tessellation.volumes.sum() == pytest.approx(0.5)
    with pytest.raises(ls.InputError, match="twisted"):
        ls.read_mesh(
            write(tmp_path / "m.vtu", (CORNERS[[0, 1, 3, 2], :2] * 1.0, np.arange(4)[None])), 0
        )


def test_touching_parts_are_fused(tmp_path, dim):
    path = write(tmp_path / "m.vtu", bricks((2,) * dim), bricks((2,) * dim, 1 + 1e-9))
    with pytest.warns(ls.InputWarning, match="fused"):
        flow = through_flow(ls.read_mesh(path, 1))
    expected = through_flow(ls.box((4, 2, 2)[:dim], 1, (2, 1, 1)[:dim]))
    assert flow.flux("xmax") == pytest.approx(expected.flux("xmax"))


def test_parts_that_cannot_be_fused_are_pointed_out(tmp_path, dim):
    path = write(tmp_path / "m.vtu", bricks((2,) * dim), bricks((3,) * dim, 1))
    with pytest.warns(ls.InputWarning, match=r"Near \[1\.0,.*touch or overlap"):
        grid = ls.read_mesh(path, 1)
    with pytest.warns(ls.InputWarning, match="not connected"):
        assert through_flow(grid).flux("xmax") == pytest.approx(0, abs=1e-12)
