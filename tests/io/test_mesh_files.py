"""Meshes in every format, with their tags."""

import gzip

import meshio
import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.grids import unstructured
from tests.helpers.paths import DATA
from tests.helpers.plate import plate

import dolfinx


def plate_flow(path, inlet="in let", outlet="outlet"):
    boundary = {inlet: ls.Velocity(lambda x: (6 * x[1] * (1 - x[1]), 0)), outlet: ls.Pressure(0)}
    return ls.solve_fine(ls.StokesProblem(ls.read_mesh(path, 1), boundary=boundary))


@pytest.mark.parametrize("form", ["22_text", "22_binary", "41_text", "41_binary", "41_all"])
def test_gmsh(form):
    path = DATA / f"plate_{form}.msh"
    solution = plate_flow(path)
    assert_same(solution, plate_flow(DATA / "plate_41_text.msh", 11, 12))
    assert [solution.flux(side) for side in (11, "outlet", "ends")] == pytest.approx([-1, 1, 0])
    grid = solution.grid
    assert (grid.dim, grid.tessellation.volumes.sum()) == (2, pytest.approx(2))
    assert grid.tessellation.volumes[grid.tessellation.regions["left"]].sum() == pytest.approx(1)
    assert (ls.StokesProblem(grid, {"all": 3}, stress="gradient").viscosity == 3).all()
    for arguments, message in (
        ({"viscosity": {"left": 1}}, "no value for"),
        ({"viscosity": {"left": 1, "all": 2}}, "two values"),
        ({"boundary": {"middle": ls.Slip()}}, "inside the domain"),
        ({"boundary": {"ends": ls.Slip(), "outlet": ls.Pressure()}}, "overlaps"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.StokesProblem(grid, **arguments)


def test_untagged_and_resaved_gmsh(tmp_path):
    expected = plate_flow(DATA / "plate_41_text.msh")
    untagged = ls.read_mesh(DATA / "plate_untagged.msh", 1)
    assert untagged.matches(expected.grid)
    assert list(untagged.tessellation.sides) == ["xmin", "xmax", "ymin", "ymax"]
    assert_same(plate_flow(DATA / "plate_untagged.msh", "xmin", "xmax"), expected)
    text = (DATA / "plate_22_text.msh").read_text().replace("\n", " \r\n")
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "plate.MSH").write_bytes(text.encode(encoding))
        assert_same(plate_flow(tmp_path / "plate.MSH"), expected)


def test_xdmf_from_meshio(tmp_path):
    content = meshio.read(DATA / "plate_22_text.msh")
    kept = [i for i, block in enumerate(content.cells) if block.type != "vertex"]
    tags = {"tags": [content.cell_data["gmsh:physical"][i] for i in kept]}
    meshio.Mesh(content.points, [content.cells[i] for i in kept], cell_data=tags).write(
        tmp_path / "m.xdmf"
    )
    assert_same(plate_flow(tmp_path / "m.xdmf", 11, 12), plate_flow(DATA / "plate_22_text.msh"))


def test_xdmf_from_dolfinx(tmp_path, dim):
    mesh, tags = unstructured(dim, 2)
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
        file.write_information("outlet", "2")
    flows = [
        ls.solve_fine(ls.StokesProblem(grid, boundary={1: ls.Pressure(1), outlet: ls.Pressure(0)}))
        for grid, outlet in (
            (ls.read_mesh(tmp_path / "m.xdmf", 1), "outlet"),
            (ls.TwoScaleMesh(mesh, 1, tags), 2),
        )
    ]
    assert_same(*flows)


def test_unusable_meshes(tmp_path):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 1.0]])
    for cells, message in (
        ([("quad", [[0, 1, 2, 3]])], "in space"),
        ([("line", [[0, 1]])], "no triangles"),
        ([("triangle", [[0, 1, 2], [0, 2, 3]])], "in space"),
    ):
        meshio.Mesh(points, cells).write(tmp_path / "m.msh", file_format="gmsh22")
        with pytest.raises(ls.InputError, match=message):
            ls.read_mesh(tmp_path / "m.msh", 1)
    (tmp_path / "cut.msh").write_bytes((DATA / "plate_41_binary.msh").read_bytes()[:2000])
    with pytest.raises(ls.InputError, match=r"cut\.msh"):
        ls.read_mesh(tmp_path / "cut.msh", 1)


def test_unknown_formats_get_the_list():
    with pytest.raises(ls.InputError, match=r"Mesh it with Gmsh.*\.inp.*\.med.*\.vtu"):
        ls.read_mesh(DATA / "plate.geo", 1)


@pytest.mark.parametrize(
    "suffix", [".vtu", ".vtk", ".mesh", ".med", ".inp", ".nodes.inp", ".vtu.gz"]
)
def test_other_formats(tmp_path, suffix):
    content, path, names = plate("triangle", "line"), tmp_path / f"m{suffix}", (11, 12)
    if suffix == ".med":
        content.cell_data = {"cell_tags": [-part for part in content.cell_data["marker"]]}
        content.cell_tags, names = {-11: ["in"], -12: ["out"], -22: ["all"]}, ("in", "out")
    elif suffix.endswith(".inp"):
        names = ("in", "out")
        lines = [np.flatnonzero(content.cell_data["marker"][1] == tag) for tag in (11, 12)]
        for name, chosen in zip(names, lines, strict=True):
            if "nodes" in suffix:
                content.point_sets[name] = np.unique(content.cells[1].data[chosen])
            else:
                content.cell_sets[name] = [np.zeros(0, int), chosen]
    content.write(path.with_suffix("") if suffix.endswith(".gz") else path)
    if suffix.endswith(".gz"):
        path.write_bytes(gzip.compress(path.with_suffix("").read_bytes()))
    assert_same(plate_flow(path, *names), plate_flow(DATA / "plate_22_text.msh"))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(ls.InputError, match=path.name):
        ls.read_mesh(path, 1)


@pytest.mark.parametrize("suffix", [".dat", ".mdpa", ".ply"])
@pytest.mark.timeout(60)
def test_a_file_that_is_cut_short_does_not_hang(tmp_path, suffix):
    content, path = plate("triangle"), tmp_path / f"m{suffix}"
    meshio.Mesh(content.points, content.cells).write(path)
    assert ls.read_mesh(path, 0).tessellation.volumes.sum() == pytest.approx(2)
    path.write_bytes(path.read_bytes()[: 94 if suffix == ".ply" else 450])
    with pytest.raises(ls.InputError, match=path.name):
        ls.read_mesh(path, 0)


def test_tags_in_a_second_file(tmp_path):
    expected = plate_flow(DATA / "plate_22_text.msh").problem
    cells, facets = plate("triangle"), plate("line")
    cells.write(tmp_path / "mesh.xdmf")
    facets.write(tmp_path / "facets.xdmf")
    used, lines = np.unique(facets.cells[0].data, return_inverse=True)
    pruned = meshio.Mesh(facets.points[used], [("line", lines)], cell_data=facets.cell_data)
    pruned.write(tmp_path / "pruned.vtu")
    grids = [
        ls.read_mesh(tmp_path / "mesh.xdmf", 1, tags=tmp_path / name)
        for name in ("facets.xdmf", "pruned.vtu")
    ]
    for name in ("mesh.xdmf", "facets.xdmf"):
        with pytest.warns(ls.InputWarning, match=r"tags from facets\.xdmf"):
            grids.append(ls.read_mesh(tmp_path / name, 1))
    for grid in grids:
        assert grid.matches(expected.grid)
        assert all(
            np.array_equal(grid.tessellation.sides[n], expected.grid.tessellation.sides[n])
            for n in (11, 12)
        )
    pruned.points += 0.01
    pruned.write(tmp_path / "pruned.vtu")
    with pytest.raises(ls.InputError, match="other nodes"):
        ls.read_mesh(tmp_path / "mesh.xdmf", 1, tags=tmp_path / "pruned.vtu")


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("renamed", [(".xdmf",), (".xdmf", ".h5")])
def test_renamed_xdmf_with_its_tags_apart(tmp_path, dim, encoding, renamed):
    mesh, tags = unstructured(dim, 2)
    style = dolfinx.io.XDMFFile.Encoding[encoding]
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "m.xdmf", "w", style) as file:
        file.write_mesh(mesh)
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "tags.xdmf", "w", style) as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    for path in tmp_path.glob("m.*"):
        path.rename(path.with_stem("new") if path.suffix in renamed else path)
    grid = ls.read_mesh(tmp_path / "new.xdmf", 1, tags=tmp_path / "tags.xdmf")
    expected = ls.TwoScaleMesh(mesh, 1, tags)
    assert grid.matches(expected)
    assert all(
        np.array_equal(grid.tessellation.sides[n], expected.tessellation.sides[n]) for n in (1, 2)
    )


def test_bricks_from_dolfinx_become_the_cells_of_a_box(tmp_path, dim):
    cell_type = dolfinx.mesh.CellType["quadrilateral" if dim == 2 else "hexahedron"]
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(create(MPI.COMM_WORLD, *(2, 3, 4)[:dim], cell_type))
    grid, expected = ls.read_mesh(tmp_path / "m.xdmf", 1), ls.box((2, 3, 4)[:dim], 1)
    assert grid.matches(expected)
    assert all(
        np.array_equal(grid.tessellation.sides[n], s)
        for n, s in expected.tessellation.sides.items()
    )


def test_a_file_for_curved_or_square_cells(tmp_path):
    cell_type = dolfinx.mesh.CellType.quadrilateral
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2, cell_type)
    with pytest.raises(ls.InputError, match="XDMF file: read_mesh"):
        ls.TwoScaleMesh(mesh, 1)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
    assert ls.read_mesh(tmp_path / "m.xdmf", 1).matches(ls.box((2, 2), 1))
