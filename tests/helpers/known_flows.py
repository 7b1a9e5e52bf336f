"""Flows with an exact or a converged answer, on which the estimate of the mesh's error is tried.

Each takes the dimension and the refinements, and gives the arguments of ``StokesProblem``, the
force, and the exact velocity if there is one.
"""

import numpy as np
import scipy.linalg

import lodstokes as ls
from tests.helpers.fields import swirl
from tests.helpers.grids import sides_of, unstructured
from tests.helpers.true_errors import energy_error

ELEMENTS = ("cube", "quadratic", "CR", "MTW")
ENDS = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}


def _slab(dim, refinements, length=1.0):
    return ls.box((2,) * dim, refinements, (length, 1, 1)[:dim], periodic="z"[: dim - 2])


def channel(dim, refinements, length=1.0):
    problem = {"grid": _slab(dim, refinements, length), "boundary": ENDS}
    return problem, None, lambda x: (x[1] * (1 - x[1]) / (2 * length), 0, 0)


def stretched_channel(dim, refinements):
    return channel(dim, refinements, length=10.0)


def given_inflow(dim, refinements):
    def profile(x):
        return (x[1] * (1 - x[1]), 0, 0)[:dim]

    boundary = {"xmin": ls.Velocity(profile), "xmax": ls.Pressure(0)}
    return {"grid": _slab(dim, refinements), "boundary": boundary}, None, profile


def brinkman_channel(dim, refinements):
    problem = {"grid": _slab(dim, refinements), "boundary": ENDS, "drag": 100}
    return problem, None, lambda x: ((1 - np.cosh(10 * x[1] - 5) / np.cosh(5)) / 100, 0, 0)


def darcy_flow(dim, refinements):
    """The gradient of the harmonic pressure cosh(πx)·cos(πy), which is also free of viscous
    force."""
    grid = _slab(dim, refinements)

    def velocity(x):
        a, b = np.pi * x[0], np.pi * x[1]
        return (-np.sinh(a) * np.cos(b), np.cosh(a) * np.sin(b), 0)[:dim]

    boundary = {side: ls.Velocity(velocity) for side in ("xmin", "xmax", "ymin", "ymax")}
    return {"grid": grid, "boundary": boundary, "drag": 1e6}, None, velocity


def two_layers(dim, refinements):
    def viscosity(x):
        return np.where(x[1].real < 0.5, 1.0, 1e3)

    def velocity(x):
        peak, y = (1 / 8 + 3 / 8e3) / (1 / 2 + 1 / 2e3), x[1]
        rest = np.where(y.real < 0.5, 0, peak - 0.5)
        return ((peak * y - y**2 / 2 - rest) / viscosity(x), 0, 0)

    return (
        {"grid": _slab(dim, refinements), "boundary": ENDS, "viscosity": viscosity},
        None,
        velocity,
    )


def _cells(x):
    """A vortex that is an eigenfunction of the Laplacian, and slips along the unit box."""
    a, b, c = np.pi * x
    return np.sin(a) * np.cos(b) * np.cos(c), -np.cos(a) * np.sin(b) * np.cos(c), 0 * c


def vortex(dim, refinements, gravity=0.0, grid=None, stress="gradient"):
    def force(x):
        return (dim * np.pi**2 * (np.array(_cells(x)) - [[0], [gravity], [0]]))[:dim]

    boundary = {lambda x: x[0] < 2: ls.Slip()}
    problem = {"grid": grid or ls.box((2,) * dim, refinements), "boundary": boundary}
    return problem | {"stress": stress}, force, _cells


def vortex_under_gravity(dim, refinements):
    return vortex(dim, refinements, gravity=100.0)


def unstructured_vortex(dim, refinements):
    return vortex(dim, refinements, grid=ls.TwoScaleMesh(unstructured(dim, 2)[0], refinements))


def symmetric_vortex(dim, refinements):
    return vortex(dim, refinements, stress="symmetric")


def _voxels(dim, seed):
    return np.random.default_rng(seed).uniform(size=(16, 16) if dim == 2 else (4, 4, 4))


def rough_viscosity(dim, refinements):
    viscosity = ls.Raster(0.1 + 9.9 * _voxels(dim, 0))
    return {"grid": ls.box((2,) * dim, refinements), "viscosity": viscosity}, swirl(dim), None


def stiff_blocks(dim, refinements):
    viscosity = ls.Raster(np.where(_voxels(dim, 1) < 0.15, 1e4, 1.0))
    return {"grid": ls.box((2,) * dim, refinements), "viscosity": viscosity}, swirl(dim), None


def solid_blocks(dim, refinements):
    grid, drag = ls.box((2,) * dim, refinements), ls.Raster(1e9 * (_voxels(dim, 2) < 0.15))
    return {"grid": grid, "drag": drag, "boundary": sides_of(grid, ls.Slip()) | ENDS}, None, None


EXACT = (
    channel,
    stretched_channel,
    given_inflow,
    brinkman_channel,
    darcy_flow,
    two_layers,
    vortex,
    vortex_under_gravity,
    unstructured_vortex,
    symmetric_vortex,
)
CONVERGED = (rough_viscosity, stiff_blocks, solid_blocks)


def solved(case, dim, refinements, element):
    """A case's flow and its exact velocity; no flow if the element does not suit the case."""
    problem, force, exact = case(dim, refinements)
    problem.setdefault("stress", "gradient")
    if element == "CR" and problem["stress"] == "symmetric":
        return None, exact
    if element == "cube" and case is unstructured_vortex:
        return None, exact
    tolerance = 1e-5 if exact is None else 1e-10
    return ls.solve_fine(
        ls.StokesProblem(**problem, element=element), force, "auto", tolerance
    ), exact


def estimates_and_errors(case, dim, refinements, further=2, elements=ELEMENTS):
    """For each element, the estimated and the true relative energy error."""
    flows = {element: solved(case, dim, refinements, element)[0] for element in elements}
    truth = case(dim, refinements)[2] or solved(case, dim, refinements + further, "quadratic")[0]
    return {
        element: (flow.discretization_error, energy_error(flow, truth))
        for element, flow in flows.items()
        if flow is not None
    }


def layered_flux(viscosity, drag, height):
    """The flux of -(νu′)′ + σu = 1 between walls, with ν and σ given on equal layers.

    Each layer's exact solution gives its matrix and load on the values at its two ends.
    """
    width = height / len(viscosity)
    z = np.maximum(np.sqrt(drag / viscosity) * width, 1e-3)
    load = width * np.tanh(z / 2) / z
    own, beside = (
        viscosity * z / width / np.tanh(z),
        viscosity * z / width / np.sinh(np.minimum(z, 600)),
    )
    inside = width**3 / viscosity * (1 - 2 * np.tanh(z / 2) / z) / z**2
    matrix = np.diag(own[:-1] + own[1:]) - np.diag(beside[1:-1], 1) - np.diag(beside[1:-1], -1)
    loads = load[:-1] + load[1:]
    return inside.sum() + loads @ scipy.linalg.solve(matrix, loads)


def random_channel(dim, seed, least_refinements=2, element=None):
    """A layered channel with random cell shapes, gravity, drags and contrasts.

    With two refinements, a layer is two cells thick. Returns the problem, the force and the exact
    flux.
    """
    random = np.random.default_rng([dim, seed])
    refinements, length = (
        int(random.integers(least_refinements, {2: 6, 3: 3}[dim])),
        10 ** random.uniform(-1, 2),
    )
    grid = _slab(dim, refinements, length)
    viscosity = 10 ** (random.choice([0, 1, 4]) * random.uniform(size=4))
    drag = 10 ** random.uniform(0, 8) * (random.uniform(size=4) < random.choice([0, 0.5, 1]))
    gravity = random.choice([0, 1]) * 10 ** random.uniform(-1, 4)
    boundary = {
        "xmin": ls.Pressure(lambda x: length - gravity * x[1]),
        "xmax": ls.Pressure(lambda x: -gravity * x[1]),
    }

    def layers(values):
        return lambda x: values[(4 * x[1]).astype(int)]

    is_robust = bool(random.uniform() < 0.2)
    problem = ls.StokesProblem(
        grid, layers(viscosity), layers(drag), boundary, is_robust, element, "gradient"
    )
    return problem, (0, -gravity, 0)[:dim], layered_flux(viscosity, drag, 1.0)
