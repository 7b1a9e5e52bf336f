"""The patch problem (4.12) as one blocked UFL form.

On the fine mesh of a patch, find the velocity φ, the pressure ξ, and the multipliers λ on the
coarse faces, m on the coarse cells and τ on the fine facets of the boundary:

  1  a(φ, v) + b(v, ξ) + c(v, λ) + t(v, τ) = 0
  2  b(φ, χ) + (m, χ)                      = 0        div φ is constant on each coarse cell
  3  c(φ, μ)                               = c(e, μ)  the mean is e on one face, and 0 on the others
  4  (ξ, n)                                = 0        ξ has the mean zero on each coarse cell
  5  t(φ, s)                               = t(g, s)  φ is 0 on the rim, or the given velocity g

The paper prescribes integrals over the faces, so its functions are ours divided by the face's area.
It has no m and τ, because it builds the conditions 4 and 5 into its spaces. With these multipliers,
the matrix needs no further boundary condition.

On an opening, c prescribes the mean as on an inner face, and a given pressure is a load on the
right. On a slip side, t holds only the normal component. The components of λ and τ that then
constrain nothing are set to 0.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import ufl

from ...elements import forms
from ...mesh.convert import CELL_NAMES, abstract_domain

# The tags of the fine facets on coarse faces. An inner one is seen from one of its two cells.
FREE = 1
FIXED = 2
SLIP = 3


class Spaces(NamedTuple):
    """The function spaces of φ, ξ, λ, m and τ, in the order of the matrix's blocks."""

    velocity: Any
    pressure: Any
    face_multiplier: Any
    cell_multiplier: Any
    traction: Any


def elements(dim: int) -> Spaces:
    """The element of each space.

    λ and τ are constant on a facet. They borrow the element of φ, whose unknowns are the values at
    the facets' midpoints, and are only integrated there.
    """
    velocity = forms.velocity_element(dim)
    pressure = forms.pressure_element(dim)
    return Spaces(velocity, pressure, velocity, pressure, velocity)


def drag_element(dim: int, is_tensor: bool) -> Any:
    """The element of σ."""
    return basix.ufl.element("DG", CELL_NAMES[dim], 0, shape=(dim, dim) if is_tensor else None)


def patch_forms(spaces: Spaces, viscosity: Any, drag: Any, facets: Any) -> dict[str, ufl.Form]:
    """The whole ``"system"``, and its terms ``"a"``, ``"b"`` and ``"c"`` on their own spaces.

    ``facets`` is the subdomain data that tags the facets.
    """
    mesh = spaces.velocity.ufl_domain()
    normal = ufl.FacetNormal(mesh)
    ds = ufl.Measure("ds", mesh, subdomain_data=facets, metadata={"quadrature_degree": 1})

    def a(u: Any, v: Any) -> ufl.Form:
        return forms.energy(u, v, viscosity, drag)

    def c(v: Any, mu: Any) -> ufl.Form:
        return ufl.inner(v, mu) * (ds(FREE) + ds(SLIP))

    def across(v: Any, s: Any) -> ufl.Form:
        return ufl.dot(v, normal) * ufl.dot(s, normal) * ds(SLIP)

    def t(v: Any, s: Any) -> ufl.Form:
        return ufl.inner(v, s) * ds(FIXED) + across(v, s)

    b = forms.divergence
    mixed = ufl.MixedFunctionSpace(*spaces)
    phi, xi, lam, m, tau = ufl.TrialFunctions(mixed)
    v, chi, mu, n, s = ufl.TestFunctions(mixed)
    system = a(phi, v) + b(v, xi) + c(v, lam) + t(v, tau)
    system += b(phi, chi) + m * chi * ufl.dx
    system += c(phi, mu) - across(lam, mu)
    system += xi * n * ufl.dx
    system += t(phi, s) - (ufl.inner(tau, s) * ds(SLIP) - across(tau, s))

    u = ufl.TrialFunction(spaces.velocity)
    return {
        "system": system,
        "a": a(u, ufl.TestFunction(spaces.velocity)),
        "b": b(u, ufl.TestFunction(spaces.pressure)),
        "c": c(u, ufl.TestFunction(spaces.face_multiplier)),
    }


@dataclass(frozen=True, eq=False)
class CompiledSystem:
    """The blocks of the system, compiled for any patch, and the symbols of its coefficients."""

    blocks: list[list[dolfinx.fem.forms.CompiledForm | None]]
    viscosity: ufl.Coefficient
    drag: ufl.Coefficient


@cache
def compiled_system(dim: int, drag_is_tensor: bool) -> CompiledSystem:
    """Compile on this rank alone; see ``forms.in_turn``."""
    domain = abstract_domain(dim)
    spaces = Spaces(*(ufl.FunctionSpace(domain, element) for element in elements(dim)))
    viscosity = ufl.Coefficient(spaces.pressure)
    drag = ufl.Coefficient(ufl.FunctionSpace(domain, drag_element(dim, drag_is_tensor)))
    blocks = ufl.extract_blocks(patch_forms(spaces, viscosity, drag, None)["system"])
    return CompiledSystem(
        [[None if block is None else forms.compile_form(block) for block in row] for row in blocks],
        viscosity,
        drag,
    )
