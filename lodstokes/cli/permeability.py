"""``lodstokes permeability``: the permeability of an image."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..io import pictures, results
from ..io.atomic import require_writable
from ..io.images import read_raster, solid_mask
from ..porous.permeability import DARCY, Permeability, Sample
from ..problem.raster import Raster
from ..support.parallel import together
from .report import Report


def permeability(arguments: Namespace, report: Report) -> None:
    """Describe the image, solve along its axes, and report k."""
    comm = report.comm
    for path, check in (
        (arguments.picture, pictures.check_suffix),
        (arguments.fields, results.check_suffix),
    ):
        if path:
            check(path)
            require_writable(comm, path)
    with together(comm):
        image = read_raster(arguments.image, arguments.shape, arguments.dtype)
        solid = Raster(solid_mask(image, arguments.solid, arguments.threshold))
        sample = Sample(solid, arguments.sides, arguments.axis)
    shape, order = solid.array.shape, ", ".join(reversed(sample.names))
    report.say("Shape", f"{' × '.join(map(str, shape))} ({order}), row 0 at the top", shape=shape)
    report.say(
        "Axes",
        f"{', '.join(sample.axes)}; sides: {sample.sides}",
        axes=sample.axes,
        sides=sample.sides,
    )
    report.say("Porosity", f"{sample.porosity:.5f}", porosity=sample.porosity)
    report.say(
        "Isolated pores",
        f"{100 * sample.isolated:.3g} % of the pore volume",
        isolated=sample.isolated,
    )

    keep = bool(arguments.picture or arguments.fields)
    result = sample.measure(arguments.voxel_size, arguments.viscosity, arguments.layers, keep, comm)
    _describe(result, report)
    written = []
    for axis, flow in result.solutions.items():
        for path, write in ((arguments.picture, flow.plot), (arguments.fields, flow.write)):
            if path:
                written.append(
                    Path(path).with_stem(f"{path.stem}_{axis}") if len(sample.axes) > 1 else path
                )
                write(written[-1])
    if keep:
        report.say(
            "Wrote",
            ", ".join(map(str, written)) or "nothing: there is no flow",
            files=list(map(str, written)),
        )


def _describe(result: Permeability, report: Report) -> None:
    report.data |= {
        "percolates": result.percolates,
        "permeability": result.permeability,
        "permeability_darcy": {axis: k / DARCY for axis, k in result.permeability.items()},
        "flux_balance": result.flux_balance,
    }
    for axis, k in result.permeability.items():
        if not result.percolates[axis]:
            report.say(f"k along {axis}", "0: there is no flow path along this axis")
            continue
        balance = f"outflow and inflow differ by {result.flux_balance[axis]:.1e} of the inflow"
        report.say(f"k along {axis}", f"{k:.6g} m² = {k / DARCY:.6g} darcy; {balance}")
        if result.estimated_error:
            remedy = "Raise --layers, or leave it out to use the resolved solver."
            report.estimate(
                result.estimated_error[axis], remedy, estimated_error=result.estimated_error
            )
    if result.tensor is not None:
        report.data["tensor"] = [
            [None if np.isnan(k) else k for k in row] for row in result.tensor.tolist()
        ]
        for index, row in enumerate(result.tensor):
            report.say("" if index else "Tensor in m²", "  ".join(f"{k:13.6g}" for k in row))
