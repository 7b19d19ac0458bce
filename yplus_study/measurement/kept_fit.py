"""What is kept of a fit so that it can be drawn again, without the spectra that went into it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import as_lists
from yplus_study.measurement.result import FittedAverage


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
    used = {f"{key}_window": window for key, window in summary.get("windows", {}).items()}
    if "baseline_window" in used:
        used["baseline_windows"] = used.pop("baseline_window")
    if summary.get("baseline_order") is not None:
        used["baseline_order"] = summary["baseline_order"]
    changed = {key: x for key, x in used.items() if as_lists(getattr(recipe, key)) != x}
    fitted = [changed[key] for key in ("hydrogen_window", "helium_window") if key in changed]
    return replace(recipe, **changed, fitted_windows=fitted) if changed else recipe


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
