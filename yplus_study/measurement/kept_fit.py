"""What is kept of a fit, and of every bin or sightline, so that it can be drawn again."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.measurement.result import FittedAverage
from yplus_study.settings.recipe import Recipe

PARTS = "fits.npz"


class KeptFit(NamedTuple):
    """Keys of ``result.json``, and the columns of ``average.ecsv``, which a failed fit lacks."""

    summary: dict[str, Any]
    curves: dict[str, Any]

    @classmethod
    def of(cls, fitted: FittedAverage, summary: dict[str, Any]) -> Self:
        """Keep one of many fits, in single precision."""
        return cls(summary, {key: x.astype(np.float32) for key, x in curves_of(fitted).items()})


def curves_of(fitted: FittedAverage) -> dict[str, FloatArray]:
    """Return the columns of ``average.ecsv``."""
    average, fit = fitted.average, fitted.fit
    curves = {"velocity": average.velocity_kms, "intensity": average.intensity}
    curves |= {"baseline": fit.baseline, "model": fit.model, "coverage": average.coverage}
    if fit.baseline_err is not None:
        curves["baseline_err"] = fit.baseline_err
    names = [f"component_{n + 1}" for n in range(len(fit.components))]
    names += [f"interloper_{n + 1}" for n in range(len(fit.interlopers))]
    return curves | dict(zip(names, fit.parts, strict=False))


def as_used(recipe: Recipe, summary: Mapping[str, Any]) -> Recipe:
    """Return a recipe with the windows and the order that a summary says its fit had."""
    if "baseline_order" in summary:
        recipe = replace(recipe, baseline_order=summary["baseline_order"])
    return recipe.with_windows(**summary.get("windows", {}))


def packed(fits: Sequence[KeptFit]) -> dict[str, Any]:
    """Return many fits as two plain arrays: all their curves end to end, and JSON for the rest."""
    records = [
        {"summary": fit.summary, "curves": {key: len(x) for key, x in fit.curves.items()}}
        for fit in fits
    ]
    curves = [np.empty(0, np.float32), *(x for fit in fits for x in fit.curves.values())]
    text = json.dumps(records, allow_nan=False).encode()
    return {"records": np.frombuffer(text, np.uint8), "curves": np.concatenate(curves)}


def unpacked(arrays: Mapping[str, Any]) -> list[KeptFit]:
    """Undo `packed`."""
    fits, curves, first = [], arrays["curves"], 0
    for record in json.loads(arrays["records"].tobytes()):
        fits.append(KeptFit(record["summary"], {}))
        for key, length in record["curves"].items():
            fits[-1].curves[key], first = curves[first : first + length], first + length
    return fits


class PartFits(NamedTuple):
    """A fit for each row of a table, and columns for the spaxels, whose ``part`` is that row.

    The spaxels have ``x`` and ``y`` in a map, and ``lon`` and ``lat`` in a survey. ``used`` marks
    those that were averaged, and ``on_cloud`` those that were left out for a cloud on helium.
    """

    fits: Sequence[KeptFit]
    spaxels: dict[str, Any]

    def as_arrays(self) -> dict[str, Any]:
        return packed(self.fits) | {f"spaxel_{key}": x for key, x in self.spaxels.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        keys = (key for key in arrays if key.startswith("spaxel_"))
        return cls(unpacked(arrays), {key.removeprefix("spaxel_"): arrays[key] for key in keys})
