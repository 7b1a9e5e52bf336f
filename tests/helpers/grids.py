"""Small grids: boxes, unstructured ones, and the corner cases of a domain's shape."""

import numpy as np
from mpi4py import MPI

import lodstokes as ls

import dolfinx


def unstructured(dim, cells, seed=0, comm=MPI.COMM_WORLD, shuffle=None, scale=1.0):
    """The unit square or cube with moved inner vertices, and the sides 1 (x = 0) and 2 (x = 1)."""
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    options = {"diagonal": dolfinx.mesh.DiagonalType.left_right} if dim == 2 else {}
    regular = create(MPI.COMM_SELF, *(cells,) * dim, **options)
    points, simplices = regular.geometry.x[:, :dim].copy(), regular.geometry.dofmaps[0].astype(int)
    inner = (points > 1e-9) & (points < 1 - 1e-9)
    points += inner * np.random.default_rng(seed).uniform(-0.18, 0.18, points.shape) / cells
    if shuffle is not None:
        generator = np.random.default_rng(shuffle)
        order = generator.permutation(len(points))
        points, simplices = points[order], np.argsort(order)[simplices]
        simplices = generator.permuted(generator.permutation(simplices), axis=1)
    share = slice(None) if comm.rank == 0 else slice(0)
    element = regular.ufl_domain().ufl_coordinate_element()
    mesh = dolfinx.mesh.create_mesh(comm, simplices[share], element, scale * points[share])
    ends = dolfinx.mesh.locate_entities_boundary(
        mesh, dim - 1, lambda x: np.isclose(x[0] / scale, 0) | np.isclose(x[0] / scale, 1)
    )
    right = dolfinx.mesh.compute_midpoints(mesh, dim - 1, ends)[:, 0] > scale / 2
    return mesh, dolfinx.mesh.meshtags(mesh, dim - 1, ends, 1 + right.astype(np.int32))


def small_grid(dim, grid_type="box", comm=MPI.COMM_WORLD):
    cells, refinements = (4, 2) if dim == 2 else (2, 1)
    if grid_type == "box":
        return ls.box((cells,) * dim, refinements, comm=comm)
    mesh, tags = unstructured(dim, cells, comm=comm)
    return ls.TwoScaleMesh(mesh, refinements, tags)


def sides_of(grid, condition):
    return {axis + end: condition for axis in "xyz"[: grid.dim] for end in ("min", "max")}


def carved(dim, keep):
    """A mesh of those cells of a 5 × 5 (× 1) box whose midpoints ``keep`` accepts."""
    whole = ls.box((5, 5, 1)[:dim], 0).coarse
    cells = np.arange(whole.topology.index_map(dim).size_local, dtype=np.int32)
    kept = cells[keep(dolfinx.mesh.compute_midpoints(whole, dim, cells).T)]
    return ls.TwoScaleMesh(dolfinx.mesh.create_submesh(whole, dim, kept)[0], 4 - dim)


def one_cell(dim):
    element = ls.box((1,) * dim, 0).coarse.ufl_domain().ufl_coordinate_element()
    mesh = dolfinx.mesh.create_mesh(
        MPI.COMM_WORLD, [range(dim + 1)], element, np.eye(dim + 1)[:, 1:]
    )
    return ls.TwoScaleMesh(mesh, 2)


CORNERS = {
    "no refinement": lambda dim: ls.box((3,) * dim, 0),
    "one cell": one_cell,
    "one square or cube": lambda dim: ls.box((1,) * dim, 2),
    "narrow and periodic": lambda dim: ls.box((1, 3, 2)[:dim], 1, periodic="xz"[: dim - 1]),
    "one periodic square or cube": lambda dim: ls.box((1,) * dim, 2, periodic="xyz"[:dim]),
    "a hole": lambda dim: carved(dim, lambda x: np.abs(x[:2] - 0.5).max(axis=0) > 0.1),
    "separate parts": lambda dim: carved(dim, lambda x: np.abs(x[0] - 0.5) > 0.1),
    "parts that touch": lambda dim: carved(dim, lambda x: (x[0] < 0.4) == (x[1] < 0.4)),
    "stretched": lambda dim: ls.box((3, 3, 1)[:dim], 4 - dim, (100, 1, 1)[:dim]),
}
