"""The refined mesh against DOLFINx's own."""

import numpy as np

import lodstokes as ls

import dolfinx


def test_fine_mesh_of_a_box_is_that_of_dolfinx(dim):
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    ours = ls.box((2,) * dim, 2).fine
    midpoints = [
        np.unique(np.round(mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1), 9), axis=0)
        for mesh in (ours, create(ours.comm, *(8,) * dim))
    ]
    assert np.array_equal(*midpoints)
