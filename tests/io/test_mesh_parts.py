"""Meshes in several parts, and those that meshio reads only in part or not at all.

The files data/brick_* are Gmsh's exports of [0, 2] × [0, 1]^(d-1), with a group at x = 0.
"""

import meshio
import numpy as np
import pytest
import pyvista
from mpi4py import MPI

import lodstokes as ls
from tests.helpers.paths import DATA

import dolfinx

FUSED = pytest.mark.filterwarnings("ignore:.*were fused")


def assert_is_brick(grid, scale=1):
    mesh = grid.tessellation
    assert mesh.volumes.sum() == pytest.approx(2 * scale**grid.dim)
    assert mesh.upper - mesh.lower == pytest.approx(scale * np.array([2, 1, 1][: grid.dim]))
    assert mesh.areas[mesh.face_cells[:, 1] < 0].sum() == pytest.approx(
        (6 if grid.dim == 2 else 10) * scale ** (grid.dim - 1)
    )


def unit_cell(dim, x=0):
    return pyvista.ImageData(
        dimensions=(2, 2, dim - 1), origin=(x, 0, 0)
    ).cast_to_unstructured_grid()


@pytest.mark.parametrize("suffix", ["vtk", "bdf", "inp"])
def test_what_gmsh_exports(dim, suffix):
    grid = ls.read_mesh(DATA / f"brick_{dim}d.{suffix}", 0)
    assert_is_brick(grid)
    if name := {"vtk": 7, "inp": "inlet"}.get(suffix):
        faces = grid.tessellation.cell_faces.ravel()[grid.tessellation.side(name)]
        assert grid.tessellation.areas[faces].sum() == pytest.approx(1)


def test_scale(dim, command, tmp_path):
    path = DATA / f"brick_{dim}d.vtk"
    assert_is_brick(ls.read_mesh(path, 0, scale=1e-3), 1e-3)
    with pytest.raises(ls.InputError, match="scale must be"):
        ls.read_mesh(path, 0, scale=-1)
    (tmp_path / "case.toml").write_text(
        f'[grid]\nmesh = "{path}"\nrefinements = 0\nscale = 1e-3\n[problem]\nelement = "mtw"\n'
        f'stress = "Symmetric"\n[solver]\nmethod = "Direct"\n[boundary]\n'
        f"7 = {{ velocity = {[1, 0, 0][:dim]} }}\n"
        'out = { where = "x > 0.00199999", pressure = 0 }\n'
    )
    assert command("run", tmp_path / "case.toml")[0]["flux"]["out"] == pytest.approx(
        1e-3 ** (dim - 1)
    )


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize("binary", [True, False])
def test_pixels_and_voxels_beside_other_cells(tmp_path, dim, suffix, binary):
    both = pyvista.ImageData(dimensions=(3, 2, dim - 1)).cast_to_unstructured_grid()
    cells, types = both.cells.reshape(2, -1).copy(), both.celltypes.copy()
    cells[1, 1:], types[1] = cells[1, 1:][[0, 1, 3, 2, 4, 5, 7, 6][: 2**dim]], types[1] + 1
    mixed = pyvista.UnstructuredGrid(cells.ravel(), types, both.points)
    mixed.cell_data["tag"] = [3, 4]
    mixed.save(tmp_path / f"m{suffix}", binary=binary)
    grid = ls.read_mesh(tmp_path / f"m{suffix}", 0)
    assert_is_brick(grid)
    mesh = grid.tessellation
    assert mesh.points[mesh.cells[mesh.regions[4]]][..., 0].min() == 1
    whole = (tmp_path / f"m{suffix}").read_bytes()
    (tmp_path / f"m{suffix}").write_bytes(whole[:-4] if suffix == ".vtk" else whole[:-200])
    with pytest.raises(ls.InputError, match="cut short"), pyvista.vtk_verbosity("off"):
        ls.read_mesh(tmp_path / f"m{suffix}", 0)


@FUSED
def test_all_pieces_of_a_vtu_file(tmp_path, dim):
    texts = []
    for x in (0, 1):
        unit_cell(dim, x).save(tmp_path / "m.vtu", binary=False)
        texts.append((tmp_path / "m.vtu").read_text())
    second = texts[1][texts[1].index("<Piece") : texts[1].index("</Piece>")]
    (tmp_path / "m.vtu").write_text(texts[0].replace("</Piece>", f"</Piece>{second}</Piece>"))
    assert_is_brick(ls.read_mesh(tmp_path / "m.vtu", 0))


@pytest.mark.parametrize("name", ["m.pvd", "m000000.pvtu", "m_p0_000000.vtu"])
def test_what_dolfinx_writes_for_paraview(tmp_path, dim, name):
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    for cell in ("triangle", "quadrilateral") if dim == 2 else ("tetrahedron", "hexahedron"):
        corners = np.array([[0, 0, 0], [2, 1, 1]])[:, :dim]
        mesh = create(MPI.COMM_SELF, corners, (2,) * dim, dolfinx.mesh.CellType[cell])
        with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / cell / "m.pvd", "w") as file:
            file.write_mesh(mesh)
        grid = ls.read_mesh(tmp_path / cell / name, 0)
        assert_is_brick(grid)
        assert "xmax" in grid.tessellation.sides and not grid.tessellation.regions


PART = """*Part, name=Cell
*Node
{nodes}
*Element, type={element}
** A comment
7, {corners}
*Elset, elset=All, generate
7, 7, 1
*End Part
"""
ASSEMBLY = """*Assembly, name=A
*Instance, name=Left, part=CELL
*End Instance
*Instance, name=Right, part=Cell
2., 0., 0.
2., 0., 0., 2., 0., 1., 90.
*End Instance
*Elset, elset=Rock, instance=Right
all
*Nset, nset=Inlet, instance=Left
11, 14, 15, 18
*End Assembly
"""


def abaqus_part(dim, element, x=0):
    points = unit_cell(dim, x).points[[0, 1, 3, 2, 4, 5, 7, 6][: 2**dim], :dim]
    nodes = "\n".join(", ".join(map(str, [n, *point])) for n, point in enumerate(points, 11))
    corners = ",\n".join(map(str, range(11, 11 + 2**dim)))
    return PART.format(nodes=nodes, element=element, corners=corners)


@FUSED
def test_parts_and_instances_of_abaqus(tmp_path, dim):
    element, path = "CPE4RH" if dim == 2 else "DC3D8", tmp_path / "m.inp"
    path.write_text(abaqus_part(dim, element) + abaqus_part(dim, element, 1).replace("Cell", "B"))
    assert_is_brick(ls.read_mesh(path, 0))
    (tmp_path / "part.txt").write_text(abaqus_part(dim, element))
    path.write_text("*Heading\nA title, with commas\n*INCLUDE, INPUT=part.txt\n" + ASSEMBLY)
    grid = ls.read_mesh(path, 0)
    assert_is_brick(grid)
    mesh = grid.tessellation
    assert mesh.points[mesh.cells[mesh.regions["Rock"]]][..., 0].min() == pytest.approx(1)
    assert mesh.areas[mesh.cell_faces.ravel()[mesh.side("Inlet")]].sum() == pytest.approx(1)


def test_the_types_of_abaqus(tmp_path):
    path, text = tmp_path / "m.inp", (DATA / "brick_2d.inp").read_text()
    for element in ("CPE3", "cpe3h", "DC2D3", "S3R", "CPEG3"):
        path.write_text(text.replace("CPS3", element))
        assert_is_brick(ls.read_mesh(path, 0))
    for change, message in ((("CPS3", "U1"), "type 'U1'"), (("*NODE", "*NGEN"), "NGEN")):
        path.write_text(text.replace(*change))
        with pytest.raises(ls.InputError, match=message):
            ls.read_mesh(path, 0)


def xdmf_grid(x, cells="0 1 2 0 2 3"):
    item = '<DataItem Dimensions="{}" NumberType="{}" Format="XML">{}</DataItem>'.format
    points = item("4 2", "Float", f"{x} 0 {x + 1} 0 {x + 1} 1 {x} 1")
    topology = item(f"{len(cells.split()) // 3} 3", "Int", cells)
    return (
        f'<Grid><Topology TopologyType="Triangle">{topology}</Topology>'
        f'<Geometry GeometryType="XY">{points}</Geometry></Grid>'
    )


@FUSED
def test_several_grids_in_xdmf_are_joined_or_refused(tmp_path):
    path, whole = tmp_path / "m.xdmf", "<Xdmf><Domain>{}</Domain></Xdmf>".format
    both = xdmf_grid(0) + xdmf_grid(1)
    path.write_text(whole(f'<Grid GridType="Collection" CollectionType="Spatial">{both}</Grid>'))
    assert_is_brick(ls.read_mesh(path, 0))
    for grids in (both, xdmf_grid(0, "0 1 2") + xdmf_grid(0, "0 2 3")):
        path.write_text(whole(grids))
        with pytest.raises(ls.InputError, match="several different meshes"):
            ls.read_mesh(path, 0)


@pytest.mark.parametrize("name", ["m.tec", "m.su2", "m.msh"])
def test_two_meshes_in_a_format_of_which_meshio_reads_one(tmp_path, name):
    mesh = meshio.Mesh([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], [("tetra", [[0, 1, 2, 3]])])
    mesh.write(tmp_path / name, *["gmsh22"] * name.endswith("msh"))
    (tmp_path / name).write_bytes(2 * (tmp_path / name).read_bytes())
    with pytest.raises(ls.InputError, match="several"):
        ls.read_mesh(tmp_path / name, 0)


def test_what_a_reader_skips_is_a_warning(tmp_path):
    text = (DATA / "brick_2d.bdf").read_text()
    (tmp_path / "m.bdf").write_text(text.replace("ENDDATA", "CPLSTN3,99,1,1,2,3\nENDDATA"))
    with pytest.warns(ls.InputWarning, match="CPLSTN3 were skipped"):
        ls.read_mesh(tmp_path / "m.bdf", 0)
    (tmp_path / "m.su2").write_text(
        "NDIME= 2\nNPOIN= 3\n0 0\n1 0\n0 1\nNELEM= 1\n5 0 1 2\nsomething else\nNMARK= 0\n"
    )
    with pytest.warns(ls.InputWarning, match="Its reader says: .*something else"):
        ls.read_mesh(tmp_path / "m.su2", 0)


@pytest.mark.filterwarnings("ignore:.*higher order")
def test_the_quadratic_lines_of_an_abaqus_file_from_meshio(tmp_path):
    points = [[0.0, 0], [2, 0], [2, 1], [0, 1], [0, 0.5], [1, 0]]
    cells = [("quad", [[0, 1, 2, 3]]), ("line3", [[0, 3, 4], [0, 1, 5]])]
    sets = {"inlet": [np.arange(0), np.arange(2)]}
    meshio.Mesh(points, cells, cell_sets=sets).write(tmp_path / "m.inp")
    with open(tmp_path / "m.inp", "a") as file:
        file.write("*Orientation, name=O, system=RECTANGULAR\n*Amplitude, input=absent.txt\n")
        file.write("*Nset, nset=again, elset=inlet\n*Surface, name=top\nall, S3\n")
    with pytest.warns(ls.InputWarning, match="surface 'top' was skipped"):
        mesh = ls.read_mesh(tmp_path / "m.inp", 0).tessellation
    for name in ("inlet", "again"):
        assert mesh.areas[mesh.cell_faces.ravel()[mesh.side(name)]].sum() == pytest.approx(3)
