"""Images as text: tables, flat lists of values, and lists of points."""

from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.io.volumes import table_text
from tests.helpers.images import DUCT, RAMP, SLIT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,2,-3e-2\n4,1.25,6\n",
        "0.5 2 -3e-2\r\n\r\n  4  1.25 6",
        "Viskosität in Pa·s;;\r\n0,5;2;-0,03\r\n4;1,25;6\r\n;;\r\n",
        "sep=;\na;b;c\n0,5;2;-3E-02;\n4;1,25;6;\n",
        '"0,5","2","-0,03"\r"4","1,25","6"\r',
        "# made by hand\n0,5\t2\t-0,03\n4\t1,25\t6\n",
        "Sample 2\n0,5 2 -0,03\n4 1,25 6\n",
        "0.5, 2, -0.03\n4, 1.25, 6\n",
        "% From MATLAB\n5.0D-1 2 -3d-2 # The first row\n% 1 2 3\n4 1.25 6\n",
        "#### A table ####\n0.5\u00a02\u00a0-0.03\n#1 2 3\n4\u00a01.25\u00a06\n",
        ";;;;\n;;a;b;c\n;;0,5;2;-0,03\n;;;;\n;;4;1,25;6\n",
    ],
)
def test_text_tables(tmp_path, text, encoding):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    assert ls.read_raster(tmp_path / "table.csv").array.tolist() == [[0.5, 2, -0.03], [4, 1.25, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,234;2\n3;4\n", "line 1: '1,234' is ambiguous"),
        ("1.5;2\n3,5;4\n", "comma"),
        ("1,2,3\n4,5\n", "line 1 has 3 values"),
        ("1,O,3\n4,5,6\n", "line 1: 'O' is not"),
        ("1,2,3\n4,,6\n", "line 2"),
        ("1,2\n4,nan\n", "finite"),
        ("#DIV/0!,2,3\n4,5,6\n", "line 1: '#DIV/0!' is not"),
        ("1,2,#N/A\n4,5,#N/A\n", "line 1: '#N/A' is not"),
        ("0,1,2,3\n1,0,0,1\n0,0,1,1\n", "labels"),
        ("0,1,2\n0.5,0.7,0.1\n", "labels"),
        ("NA,NA,1\n1,2,3\n", "line 1"),
        ("\n\n", "no numbers"),
        ("x,y\n0,0\n1,0\n0,1\n1,1\n", "list of points"),
        ("x,y,u,v,p\n0,0,1,2,3\n1,0,4,5,6\n", "list of points"),
        ("1 2 3 % top row of cells\n4 9 6\n7 8 2\n", "line 1 has 8 values"),
        ("1;2;3\n#¡DIV/0!;5;6\n7;8;9\n", "line 2: '#¡DIV/0!' is not"),
        ("1;2;3\n#Н/Д;5;6\n7;8;9\n", "line 2: '#Н/Д' is not"),
        ("1;2;3\n####;5;6\n7;8;9\n", "line 2: '####' is not"),
        ("1\u00a0234,5\n2\u00a0345,5\n", "line 1: .1.234. is not"),
        ("1.234;2\n3;4.567\n", "line 1: '1.234' is ambiguous"),
        ('"1,234",2\n3,4\n', "line 1: '1,234' is ambiguous"),
        ("1 234,5;2\n3;4\n", "line 1: '1 234,5' is not"),
        ("1,2\n50%,4\n5,6\n", "line 2: '50%' is not"),
        ("1,2\n3,1e999\n", "line 2: '1e999' is not a finite"),
        ("1\0,\x002\0\n\0", "byte order mark"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ls.InputError, match=message):
        ls.read_raster(tmp_path / "table.csv")


@pytest.mark.parametrize("separator", ["\n", " "])
@pytest.mark.parametrize("copies", [1, 300])
def test_flat_tables_need_a_shape(tmp_path, command, separator, copies):
    volume, path = np.tile(DUCT, (copies, 1, 1)), tmp_path / "duct.dat"
    path.write_text(separator.join(map(str, volume.ravel())))
    _, message = command("permeability", path, "--solid", 255, "--voxel-size", "2um", status=2)
    assert f"{volume.size} values in one" in message
    with pytest.warns(ls.InputWarning, match="give its shape"):
        assert ls.read_raster(path).array.size == volume.size
    assert np.array_equal(ls.read_raster(path, volume.shape).array, volume)


@pytest.mark.parametrize(("last", "message"), [("1,x", "'x' is not"), ("```", "ends with '```'")])
@pytest.mark.parametrize("rows", [3, 70000])
def test_the_faulty_line_is_named(tmp_path, rows, last, message):
    (tmp_path / "a.csv").write_text("```csv\n" + "0,1\n" * rows + last)
    with pytest.raises(ls.InputError, match=f"line {rows + 2}: .*{message}"):
        ls.read_raster(tmp_path / "a.csv")


@pytest.mark.parametrize("header", ["", "x,y,grey", "Sample 2\nX,Y,grey\npx,px,-"])
def test_lists_of_points(tmp_path, header):
    y, x = np.indices(SLIT.shape).reshape(2, -1)
    table = np.column_stack([x, y, SLIT.ravel()])
    np.savetxt(tmp_path / "a.csv", table, "%d", ",", header=header, comments="")
    with nullcontext() if header else pytest.warns(ls.InputWarning, match="title row"):
        assert np.array_equal(ls.read_raster(tmp_path / "a.csv").by_axis, SLIT.T)
    np.savetxt(tmp_path / "a.csv", table[table[:, 2] > 0], "%d", ",", header=header, comments="")
    with pytest.raises(ls.InputError, match="list of points"):
        ls.read_raster(tmp_path / "a.csv")


@pytest.mark.parametrize(("header", "delimiter"), [("y_um,x_um,v", ","), ("y [um] x [um] v", " ")])
def test_titles_say_the_order_and_the_unit(tmp_path, header, delimiter):
    table = np.column_stack([*2 * np.indices(RAMP.shape).reshape(2, -1), RAMP.ravel()])
    np.savetxt(tmp_path / "a.txt", table, "%d", delimiter, header=header)
    raster = ls.read_raster(tmp_path / "a.txt")
    assert (raster.array.tolist(), raster.voxel_size) == (RAMP.tolist(), (2e-6, 2e-6))


@pytest.mark.parametrize(
    ("head", "delimiter", "size"),
    [
        ("# POINTS: 4 3\n# Columns: x y viscosity\n", " ", None),
        ("% Dimension:   2\n% Length unit:  mm\n% x    y    mu (Pa*s) @ t=0\n", " ", (2e-3, 2e-3)),
        ("% Nodes,12\n% Length unit,µm\n% X,Y,spf.mu (Pa*s)\n", ",", (2e-6, 2e-6)),
    ],
    ids=["ASPECT", "COMSOL", "COMSOL's CSV"],
)
def test_lists_of_points_under_comments(tmp_path, head, delimiter, size):
    values = np.arange(12.0).reshape(3, 4) % 5 + 0.5
    y, x = 2 * np.indices(values.shape).reshape(2, -1)
    rows = (delimiter.join(map(str, row)) for row in zip(x, y, values.ravel(), strict=True))
    (tmp_path / "nu.txt").write_text(head + "\n".join(rows), encoding="utf-8")
    raster = ls.read_raster(tmp_path / "nu.txt")
    assert (raster.array.tolist(), raster.voxel_size) == (values.tolist(), size)


@given(
    seed=st.integers(0, 10**6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ",,"]),
    quote=st.sampled_from(["", '"']),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Zähigkeit in µPa·s", "# 3 × 4", "sep=;"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    part=st.sampled_from([1, 40, 2**20]),
)
def test_a_table_is_read_however_it_was_saved(
    tmp_path_factory, seed, marks, quote, line_end, title, encoding, part
):
    draws, (delimiter, decimal) = np.random.default_rng(seed), marks
    values = draws.normal(size=draws.integers(2, 6, 2)) * 10.0 ** draws.integers(-8, 8)
    quote = '"' if delimiter == decimal else quote
    cells = [[quote + str(v).replace(".", decimal) + quote for v in row] for row in values]
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_bytes(line_end.join([title, *map(delimiter.join, cells)]).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table_text, "_PART", part)
        assert np.array_equal(ls.read_raster(path).array, values)
