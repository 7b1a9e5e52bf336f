"""Our numbering of the fine mesh, against DOLFINx's own of the same cells."""

import pytest

import lodstokes as ls
from tests.helpers.ranks import WORLD

import ufl
from dolfinx import fem, mesh


def check_integrals_of_a_cubic():
    for dim, create in ((2, mesh.create_unit_square), (3, mesh.create_unit_cube)):
        found = []
        for domain in (ls.box((3,) * dim, 1).fine, create(WORLD, *(6,) * dim)):
            cubic = fem.Function(fem.functionspace(domain, ("Lagrange", 3)))
            cubic.interpolate(lambda x: x[0] ** 3 - 2 * x[0] * x[1] * (x[1] + x[2]))
            forms = (cubic**2 * ufl.dx, cubic * ufl.ds, ufl.avg(cubic) * ufl.dS)
            found.append([WORLD.allreduce(fem.assemble_scalar(fem.form(f))) for f in forms])
            found[-1].append(cubic.function_space.dofmap.index_map.size_global)
        assert found[0] == pytest.approx(found[1], rel=1e-12)


if __name__ == "__main__":
    check_integrals_of_a_cubic()
