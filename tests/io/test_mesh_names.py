"""The sides and regions of Abaqus's and Exodus's files, and formats that must be converted."""

import meshio
import netCDF4
import numpy as np
import pytest

import lodstokes as ls

STRIP = """*Node
1, 0, 0
2, 1, 0
3, 2, 0
4, 0, 1
5, 1, 1
6, 2, 1
*Element, type=CPS4R
1, 1, 2, 5, 4
2, 2, 3, 6, 5
"""
# As Abaqus/CAE writes them: each set of geometry is both a set of nodes and one of elements.
SECTION = "*Nset, nset=Set-1, generate\n1, 6, 1\n*Elset, elset=Set-1\n1, 2\n"
ASSEMBLY = f"""*Part, name=P
{STRIP}{SECTION}*Nset, nset="Far end"
3, 6
*End Part
*Assembly, name=A
*Instance, name=P-1, part=P
*End Instance
*Nset, nset=Set-1, instance=P-1
1, 4
*Elset, elset=Set-1, instance=P-1
1,
*Nset, nset=Corner
P-1.1, P-1.2, SET-1
*Nset, nset=Outlet
P-1."Far end"
*Nset, nset=Half, elset=Set-1
*End Assembly
"""


def sizes(tmp_path, text):
    """The number of facets in each side, and of triangles in each region."""
    (tmp_path / "m.inp").write_text(text)
    mesh = ls.read_mesh(tmp_path / "m.inp", 0).tessellation
    return [
        {name: len(part) for name, part in named.items()} for named in (mesh.sides, mesh.regions)
    ]


def test_the_sets_of_a_part_and_of_the_assembly_stay_apart(tmp_path):
    assert sizes(tmp_path, ASSEMBLY) == [
        {"Set-1": 1, "Corner": 2, "Outlet": 1, "Far end": 1, "Half": 3},
        {"Set-1": 2, "P-1.Set-1": 4},
    ]


@pytest.mark.filterwarnings("ignore:.*were fused")
@pytest.mark.parametrize(
    ("second", "regions"), [("P", {"Set-1": 8}), ("Q", {"A.Set-1": 4, "B.Set-1": 4})]
)
def test_only_the_instances_of_one_part_share_a_set(tmp_path, second, regions):
    parts = "".join(f"*Part, name={name}\n{STRIP}{SECTION}*End Part\n" for name in "PQ")
    instances = "*Instance, name=A, part=P\n*End Instance\n"
    instances += f"*Instance, name=B, part={second}\n2, 0, 0\n*End Instance\n"
    assert sizes(tmp_path, parts + instances)[1] == regions


def test_keywords_and_parameters_may_be_cut_short(tmp_path):
    short = ASSEMBLY + "*Node Print, nset=Corner\nU\n*El Print\nS\n"
    for whole, start in (
        ("generate", "GEN"),
        ("instance=", "INS ="),
        ("*Element, type", "*ELEM, TYP"),
        ("*Nset, nset", "*N SE, NS"),
        ("*End Instance", "*End Inst"),
    ):
        short = short.replace(whole, start)
    assert sizes(tmp_path, short) == sizes(tmp_path, ASSEMBLY)
    with pytest.raises(ls.InputError, match="IN may stand for INSTANCE or INTERNAL"):
        sizes(tmp_path, ASSEMBLY.replace("instance=", "IN="))
    with pytest.raises(ls.InputError, match="Cartesian"):
        sizes(tmp_path, STRIP.replace("*Node", "*Node, sys=C"))


def test_the_side_sets_and_blocks_of_exodus(tmp_path, dim):
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    points = np.array(square if dim == 2 else [[*p, z] for z in (0, 1) for p in square]) + 1 / 3
    cells = [("quad" if dim == 2 else "hexahedron", [range(2**dim)])]
    floor = np.flatnonzero(points[:, 1] < 1)
    path = tmp_path / "cell.e"
    meshio.Mesh(points, cells, point_sets={"floor": floor}).write(path)
    with netCDF4.Dataset(path, "a") as file:
        file["eb_prop1"][:] = 7
        file.createDimension("num_side_sets", 2)
        file.createVariable("ss_status", "i4", "num_side_sets")[:] = 1
        file.createVariable("ss_prop1", "i4", "num_side_sets")[:] = [10, 20]
        file["ss_prop1"].setncattr("name", "ID")
        names = file.createVariable("ss_names", "S1", ("num_side_sets", "len_string"))
        names[:] = np.array(["inlet", ""], "S33").view("S1").reshape(2, 33)
        for number, side in ((1, 4), (2, 2)):  # Exodus's numbers of the sides xmin and xmax.
            file.createDimension(f"num_side_ss{number}", 1)
            file.createVariable(f"elem_ss{number}", "i4", f"num_side_ss{number}")[:] = 1
            file.createVariable(f"side_ss{number}", "i4", f"num_side_ss{number}")[:] = side
    mesh = ls.read_mesh(path, 0).tessellation
    assert list(mesh.regions) == [7]
    for name, axis, place in (
        (10, 0, 1 / 3),
        ("inlet", 0, 1 / 3),
        (20, 0, 4 / 3),
        ("floor", 1, 1 / 3),
    ):
        corners = mesh.points[mesh.half_face_vertices[mesh.side(name)]]
        assert corners[..., axis] == pytest.approx(np.full((dim - 1, dim), place), abs=1e-15)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ls.InputError, match=r"cell\.e"):
        ls.read_mesh(path, 0)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.unv", "    -1\n  2411\n", 'I-DEAS.*gmsh ".*a.unv" -save -o ".*a.msh"'),
        ("a.msh", '(0 "GAMBIT to Fluent File")\n(2 2)\n', "Fluent.*fluentMeshToFoam"),
        ("a.msh.h5", "HDF", "Fluent"),
        ("a.mphtxt", "# Created by COMSOL Multiphysics.\n", "COMSOL.*NASTRAN"),
        ("a.vol", "mesh3d\ndimension\n3\nfacedescriptors\n0\nendmesh\n", "Netgen.*Gmsh2 Format"),
    ],
)
def test_other_formats_are_named_with_a_conversion(tmp_path, command, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ls.InputError, match=message) as refusal:
        ls.read_mesh(tmp_path / name, 0)
    assert str(refusal.value) in command("inspect", tmp_path / name, status=2)[1]
