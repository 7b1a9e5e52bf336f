"""Bad input is refused with its cause."""

import math

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls

import basix.ufl
import dolfinx
import ufl

GRID = ls.box((2, 2), 1)


def problem(**arguments):
    return ls.StokesProblem(GRID, **arguments)


def lod():
    return ls.LOD(problem())


def quadrilaterals():
    return dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 2, 2, dolfinx.mesh.CellType.quadrilateral
    )


def at_quadrature_points():
    element = basix.ufl.quadrature_element("triangle", degree=1)
    return dolfinx.fem.Function(dolfinx.fem.functionspace(GRID.fine, element))


OPENINGS = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0), "ymin": ls.Slip(), "ymax": ls.Slip()}
REFUSALS = [
    ("viscosity must be positive", lambda: problem(viscosity=0)),
    ("viscosity must be positive", lambda: problem(viscosity=lambda x: x[0] - 0.5)),
    ("drag must be zero or positive", lambda: problem(drag=-1)),
    ("NaN", lambda: problem(drag=lambda x: np.where(x[0] > 0.9, np.nan, 1))),
    ("NaN", lambda: ls.Raster([[1, math.inf]])),
    ("real numbers", lambda: problem(viscosity="1")),
    ("real numbers", lambda: problem(viscosity=1j)),
    ("real numbers", lambda: problem(viscosity=None)),
    ("returned shape", lambda: problem(viscosity=lambda x: x)),
    ("raised.*shape", lambda: problem(viscosity=lambda x: x[3])),
    ("Raster", lambda: problem(viscosity=np.ones((2, 2)))),
    ("3D raster", lambda: problem(viscosity=ls.Raster(np.ones((2, 2, 2))))),
    ("masked", lambda: ls.Raster(np.ma.masked_equal([[1, 9]], 9))),
    ("UFL expression", lambda: problem(viscosity=ufl.SpatialCoordinate(GRID.fine))),
    ("quadrature points", lambda: problem(viscosity=at_quadrature_points())),
    ("origin", lambda: ls.Raster([[1]], "top")),
    ("cell tag", lambda: problem(viscosity={1: 1})),
    ("quadrilateral", lambda: ls.TwoScaleMesh(quadrilaterals(), 1)),
    ("DOLFINx mesh", lambda: ls.TwoScaleMesh("mesh.msh", 1)),
    ("TwoScaleMesh", lambda: ls.StokesProblem(GRID.coarse)),
    ("StokesProblem", lambda: ls.solve_fine(GRID)),
    ("refinements", lambda: ls.box((2, 2), -1)),
    ("refinements", lambda: ls.box((2, 2), 1.5)),
    ("two or three", lambda: ls.box(4, 1)),
    ("whole number", lambda: ls.box(((1, 2), 3), 1)),
    ("cells", lambda: ls.box((2, 0), 1)),
    ("size", lambda: ls.box((2, 2), 1, (1, -1))),
    ("periodic axis", lambda: ls.box((2, 2), 1, periodic="z")),
    ("layers", lambda: ls.LOD(problem(), 0)),
    ("layers", lambda: ls.LOD(problem(), 1.5)),
    ("layers", lambda: ls.LOD(problem(), math.nan)),
    ("Did you mean 'stabilized'", lambda: ls.LOD(problem(), variant="stabilised")),
    ("'original' only", lambda: ls.LOD(problem(), engine="submesh")),
    ("element only", lambda: ls.LOD(problem(element="MTW"), 1, "original", "submesh")),
    ("2 components", lambda: ls.solve_fine(problem(), (1, 2, 3))),
    ("2 components", lambda: ls.solve_fine(problem(), 1.0)),
    ("2 components", lambda: lod().solve(lambda x: x)),
    ("2 components", lambda: lod().solve("ab c")),
    ("NaN", lambda: lod().solve((math.nan, 0))),
    ("tolerance", lambda: lod().solve((1, 0), 0)),
    ("2 components", lambda: lod().solve_many((1, 0))),
    ("component", lambda: lod().basis_function((0.5, 0.5), 2)),
    ("no face", lambda: lod().basis_function(99, 0)),
    ("interior face", lambda: [lod().basis_function(face, 0) for face in range(16)]),
    ("dt", lambda: lod().evolve(None, -1, 1)),
    (r"force\(x, t\) raised", lambda: lod().evolve(lambda x, t: x[3], 0.1, 1)),
    ("no error estimate", lambda: lod().basis_function((0.5, 0.5), 0).estimate_error()),
    ("Known: 'xmin', 'xmax', 'ymin', 'ymax'", lambda: problem(boundary={"left": ls.Slip()})),
    ("Velocity", lambda: problem(boundary={"xmin": (1, 0)})),
    ("net inflow of 1", lambda: problem(boundary={"xmin": ls.Velocity((1, 0))})),
    ("Nothing holds", lambda: problem(boundary=OPENINGS)),
    ("Nothing holds", lambda: ls.StokesProblem(ls.box((2, 2), 1, periodic="xy"))),
    ("Nothing holds", lambda: ls.LOD(problem(drag=1, boundary=OPENINGS)).updated(drag=0)),
    ("periodic", lambda: ls.StokesProblem(ls.box((2, 2), 1, periodic="x"), 1, 0, OPENINGS)),
    ("Unknown side", lambda: lod().solve().flux("zmin")),
    ("outside", lambda: lod().solve().probe([[2, 0]])),
    (r"\(n, 2\)", lambda: lod().solve().probe([0.5, 0.5])),
    (r"\.vtu", lambda: lod().solve().write("flow.txt")),
    (r"\.png", lambda: lod().solve().plot("flow.doc")),
    (
        "different grids",
        lambda: ls.errors(lod().solve(), ls.solve_fine(ls.StokesProblem(ls.box((3, 3), 1)))),
    ),
    (
        "differ in the viscosity",
        lambda: ls.localization_error(ls.LOD(problem(), 1), ls.LOD(problem(viscosity=2), 1)),
    ),
]


@pytest.mark.parametrize(("message", "call"), REFUSALS, ids=[message for message, _ in REFUSALS])
def test_refusal(message, call):
    with pytest.raises(ls.InputError, match=message):
        call()
