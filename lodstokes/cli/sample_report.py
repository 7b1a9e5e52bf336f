"""What ``lodstokes permeability`` reports of a sample and of its result."""

import math
from typing import Any

import numpy as np

from ..api.permeability import DARCY
from ..mesh.box import AXES
from ..results.permeability import Permeability
from ..samples.specimen import Specimen
from ..support.arrays import Array, crossed
from .report import Report

_DRAFT_ERROR = 0.1  # For the number of digits only: about what the lowest accuracy has on rock.
_IF_RECEDED = "if the solid recedes by 0.1 voxels"
_MOST_DIGITS = 4  # The default tolerance supports no more.
_SIDES = {
    "slip": "the other sides are sealed and frictionless",
    "wall": "the other sides are walls",
    "periodic": "all sides are periodic",
}


def describe_specimen(specimen: Specimen, report: Report) -> None:
    """Report what needs no solve."""
    sample = specimen.material
    axes = [AXES[axis] for axis in sample.axes]
    text = f"{', '.join(axes)}; {_SIDES[sample.sides]}"
    report.say("Flow along", text, axes=axes, sides=sample.sides)
    report.data |= {"mirror": sample.is_mirrored, "depth": sample.depth}
    report.data |= {"surface": sample.surface, "left_out": list(specimen.left_out)}
    for index, text in enumerate(specimen.left_out):
        report.say("" if index else "Left out", text)
    if sample.is_mirrored:
        report.say("Mirrored", "along each axis, so the tensor has no entries off its diagonal")
    if sample.depth is not None:
        report.say("Depth", f"{sample.depth:g} m, over which the flow is averaged")
    report.say("Porosity", f"{sample.porosity:.5f}", porosity=sample.porosity)
    if len(sample.permeabilities):
        share = sample.microporous
        report.say("Microporous", f"{100 * share:.3g} % of the sample", microporous=share)
    share = sample.isolated
    whole = "pores and microporous voxels" if len(sample.permeabilities) else "pore volume"
    report.say("Isolated pores", f"{100 * share:.3g} % of the {whole}", isolated=share)
    surface = sample.specific_surface
    steps = "smoothed" if sample.is_smooth else "included"
    text = f"{surface:.4g} 1/m, with the steps of the voxels {steps}"
    report.say("Specific surface", text, specific_surface=surface)


def rounded(value: float, error: float) -> str:
    """A number down to the place of the first digit of its error, which is relative.

    >>> rounded(1.7565e-12, 0.038), rounded(0.166044, 0.53), rounded(1304.2, 0.1)
    ('1.76e-12', '0.17', '1.3e+03')
    """
    if value == 0:
        return "0"
    leading = math.floor(math.log10(abs(value)))
    uncertain = math.floor(math.log10(abs(value) * error)) if error else -math.inf
    digits = int(np.clip(leading - uncertain + 1, 1, _MOST_DIGITS))
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def _percent(error: float) -> str:
    return f"{float(f'{100 * error:.2g}'):g} %"


def describe_result(result: Permeability, report: Report) -> None:
    """Report k with its errors, the tortuosity and the tensors."""
    report.data |= {
        "percolates": result.percolates,
        "permeability": result.permeability,
        "permeability_darcy": {axis: k / DARCY for axis, k in result.permeability.items()},
        "flux_balance": result.flux_balance,
        "discretization_error": result.discretization_error,
        "surface_sensitivity": result.surface_sensitivity,
        "iterations": result.iterations,
        "method": result.method,
        "multiscale_error": result.multiscale_error,
        "tortuosity": result.tortuosity,
        "mean_tensor": None,
        "asymmetry": result.asymmetry,
    }
    if result.method == "multiscale":
        report.say("Method", "multiscale; the errors are estimated from parts of the sample")
    for axis, k in result.permeability.items():
        if not result.percolates[axis]:
            report.say(f"k along {axis}", "0: there is no flow path along this axis")
            continue
        error = result.discretization_error.get(axis, _DRAFT_ERROR)
        text = f"{rounded(k, error)} m² = {rounded(k / DARCY, error)} darcy; "
        if axis in result.discretization_error:
            text += f"estimated error {_percent(error)}"
        else:
            text += "a draft, without an estimate of its error"
        if result.method == "multiscale":
            text += f", plus a multiscale error of {_percent(result.multiscale_error[axis])}"
        report.say(f"k along {axis}", text)
    changes = [
        f"{_percent(change)} along {axis}"
        for axis, change in result.surface_sensitivity.items()
        if change
    ]
    if changes:
        report.say("Sensitivity", f"k rises by {', '.join(changes)} {_IF_RECEDED}")
    if result.tortuosity:
        texts = (f"{value:.3f} along {axis}" for axis, value in result.tortuosity.items())
        report.say("Tortuosity", ", ".join(texts))
    errors = result.discretization_error
    if result.tensor is not None:
        report.data["tensor"] = _finite(result.tensor)
        _describe_tensor("Tensor in m²", result.tensor, errors, report)
    if result.mean_tensor is not None and result.mean_tensor.any():
        _describe_tensor("Mean tensor, m²", result.mean_tensor, errors, report)
        report.say("", f"asymmetry {_percent(result.asymmetry or 0)}")
    if result.mean_tensor is not None:
        report.data["mean_tensor"] = _finite(result.mean_tensor)


def describe_subsamples(result: Permeability, report: Report) -> None:
    """Report the cubes of each edge."""
    report.data["subsamples"] = _listed(result.subsamples)
    report.data["subsample_errors"] = _listed(result.subsample_errors)
    for edge, found in result.subsamples.items():
        _describe_cubes(edge, found, report)


def _finite(array: Array) -> Any:
    """An array as nested lists, with ``None`` for what JSON has no number for."""
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _listed(by_edge: dict[int, dict[str, Array]]) -> dict[str, Any]:
    return {
        str(edge): {name: _finite(array) for name, array in arrays.items()}
        for edge, arrays in by_edge.items()
    }


def _describe_cubes(edge: int, found: dict[str, Array], report: Report) -> None:
    """Report the range and the median of each value of the cubes that lie in the sample."""
    is_inside = ~np.isnan(found["porosity"])
    size = crossed([edge] * is_inside.ndim)
    text = f"{is_inside.sum()} pieces of {size} voxels; their minimum, median and maximum:"
    report.say("Subsamples", text)
    for name, values in found.items() if is_inside.any() else ():
        known = np.sort(values[is_inside])
        spread = np.array([known[0], np.median(known), known[-1]])
        if name == "porosity":
            report.say(f"  {name}", _three_digits(spread))
        else:
            text = f"{_three_digits(spread)} m² = {_three_digits(spread / DARCY)} darcy"
            report.say(f"  k along {name}", text)


def _three_digits(values: Array) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _describe_tensor(title: str, tensor: Array, errors: dict[str, float], report: Report) -> None:
    """Report the tensor. Each entry gets the absolute error of its column's diagonal entry."""
    for index, row in enumerate(tensor):
        entries = []
        for axis, k, diagonal in zip(AXES, row, tensor.diagonal(), strict=False):
            uncertainty = abs(diagonal) * max(errors.get(axis, _DRAFT_ERROR), 10.0**-_MOST_DIGITS)
            if np.isnan(k):
                entries.append("not solved")
            elif abs(k) > uncertainty / 2:
                entries.append(rounded(k, uncertainty / abs(k)))
            else:
                entries.append("0")
        report.say("" if index else title, "  ".join(f"{text:>11}" for text in entries))
