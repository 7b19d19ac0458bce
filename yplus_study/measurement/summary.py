"""The numbers of ``result.json`` that follow from a fit, and those that follow from y+."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from yplus_study.averaging.agreement import agreement
from yplus_study.averaging.snr import line_snr
from yplus_study.core.methods import CALIBRATED
from yplus_study.core.transitions import TransitionFit
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.fit_input import FitInput, fit_with
from yplus_study.fitting.lines import ComponentFit, LineFit, Ratio, baseline_scatter, lasting_error
from yplus_study.measurement.temperature import temperature_of
from yplus_study.settings.recipe import Recipe

_KEYS = "helium_abundance", "helium_mass_fraction"
#: The error falls nearly as the root of the time, so two corrections to that are ample.
_ROUNDS = 2
#: Beyond this factor in time, either way, the noise says nothing about what would limit y+.
_FURTHEST = 1e3


def fit_numbers(
    fit: Fit, published: Fit | None, resolution_kms: float, velocity_kms: float
) -> dict[str, Any]:
    """Describe the fit of an average whose zero is at ``velocity_kms`` on the data's own axis."""
    ratio, paper = fit.ratio, published and published.ratio
    has_gaussians = published and published.helium
    detected = bool(ratio and ratio.detected)
    snr = None
    if fit.hydrogen and fit.rms > 0:
        snr = line_snr(abs(fit.hydrogen.peak), fit.rms, fit.hydrogen.fwhm_kms, resolution_kms)
    summary = {
        "y_plus": ratio.value if ratio and detected else None,
        "y_plus_err_total": ratio and ratio.total_error,
        "y_plus_err": ratio and ratio.error,
        "y_plus_err_baseline": ratio and ratio.baseline_error,
        "y_plus_err_stripes": ratio and ratio.stripes_error,
        "y_plus_err_other_gas": ratio and ratio.other_gas_error,
        "y_plus_err_quadrature": paper.error if paper and has_gaussians else None,
        "y_plus_fitted": ratio and ratio.value,
        "y_plus_published": paper.value if paper and paper.detected else None,
        "helium_detected": detected if ratio else None,
        "y_plus_upper_limit": ratio.upper_limit if ratio and not detected else None,
        "snr": snr,
        "rms": fit.rms,
        "hydrogen": _line(fit.hydrogen),
        "helium": _line(fit.helium if detected else None),
        "carbon": _line(fit.components[0].carbon if fit.components else None),
        "velocity_kms": velocity_kms,
        "reduced_chi2": fit.reduced_chi2,
        "fit_p_value": fit.p_value,
        "n_components": len(fit.components) or None,
        "components": [_component(component, velocity_kms) for component in fit.components],
        "features": [
            feature._asdict() | {"velocity_kms": velocity_kms + feature.centre_kms}
            for feature in fit.features
        ],
    }
    return plain_values(summary)


def scatter_of(summary: Mapping[str, Any]) -> float:
    """Return the `baseline_scatter` of a summary."""
    measured = (summary.get(f"y_plus_err_{part}") or 0.0 for part in ("stripes", "other_gas"))
    return baseline_scatter(summary["y_plus_err"], summary["y_plus_err_baseline"], *measured)


def transitions_summary(
    transitions: Sequence[TransitionFit], with_temperatures: bool
) -> dict[str, Any]:
    """Describe each transition, its interlopers, and whether the transitions agree."""
    test = agreement(transitions)
    return {
        "transitions": [_transition(fit, with_temperatures) for fit in transitions],
        "transitions_p_value": test and test.p_value,
        "transitions_verdict": test and test.verdict,
        "interlopers": [
            plain_values(asdict(interloper)) | {"transition": fit.line.name}
            for fit in transitions
            for interloper in fit.interlopers
        ],
    }


def plain_values(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record as JSON can hold it: with Python's own numbers, and None for NaN."""
    return {key: _plain(value) for key, value in record.items()}


def _transition(fit: TransitionFit, with_temperature: bool) -> dict[str, Any]:
    temperature = temperature_of(fit) if with_temperature and not fit.doubt else None
    return plain_values(
        {
            "name": fit.line.name,
            "rest_frequency_mhz": fit.line.frequency_mhz,
            "used": not fit.dropped,
            "y_plus": None if fit.doubt else fit.y_plus,
            "y_plus_err_total": None if fit.doubt else fit.y_plus_err_total,
            "hydrogen_peak": fit.peak,
            "electron_temperature_k": temperature and temperature.kelvin,
            "electron_temperature_err_k": temperature and temperature.error_k,
            "reason_dropped": fit.dropped.cause() if fit.dropped else None,
        }
    )


def _component(component: ComponentFit, velocity_kms: float) -> dict[str, Any]:
    described = {
        "velocity_kms": velocity_kms + component.hydrogen.centre_kms,
        "y_plus": component.y_plus,
        "y_plus_err_total": component.y_plus_err,
        "helium": _line(component.helium),
        "carbon": _line(component.carbon),
    }
    return _line(component.hydrogen) | plain_values(described)


def _line(line: LineFit | None) -> dict[str, float | None]:
    values = asdict(line) if line else {}
    return {field.name: _plain(values.get(field.name)) for field in fields(LineFit)}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def abundance_summary(ratio: Ratio | None, recipe: Recipe) -> dict[str, float | None]:
    """Return He/H and Y with their errors, as far as helium is detected and the recipe allows.

    ``y = ICF × y+`` by number, and ``Y = 4y (1 − Z) / (1 + 4y)`` by mass. The errors of y+, of the
    ionisation correction and of the metallicity are independent.
    """
    found: dict[str, float | None] = {key + end: None for key in _KEYS for end in ("", "_err")}
    if not (ratio and ratio.detected and recipe.icf and recipe.is_helium):
        return found
    y = recipe.icf * ratio.value
    y_err = math.hypot(recipe.icf * ratio.total_error, recipe.icf_error * ratio.value)
    found |= {"helium_abundance": y, "helium_abundance_err": y_err}
    if recipe.metallicity is not None:
        share, not_metals = 4 * y / (1 + 4 * y), 1 - recipe.metallicity
        found["helium_mass_fraction"] = share * not_metals
        found["helium_mass_fraction_err"] = math.hypot(
            4 * not_metals * y_err / (1 + 4 * y) ** 2, share * recipe.metallicity_error
        )
    return found


def forecast_summary(given: FitInput, fit: Fit) -> dict[str, float | None]:
    """Return the target, the time that it needs over the time so far, and the error that lasts.

    The factor is None if the error that lasts, from the baseline and other gas, exceeds the target.
    """
    target, ratio = given.recipe.target_error, fit.ratio
    if not (target and ratio and ratio.baseline_error is not None):
        return dict.fromkeys(("target_error", "integration_factor", "y_plus_err_floor"))
    floor, factor = lasting_error(ratio), None
    if floor < target:
        factor = _factor(given, fit, (target**2 - floor**2) / (ratio.total_error**2 - floor**2))
    return {"target_error": target, "integration_factor": factor, "y_plus_err_floor": floor}


def _factor(given: FitInput, fit: Fit, wanted: float) -> float:
    """Find the factor in time that leaves a ``wanted`` share of the variance on a flat baseline.

    As the noise falls, the priors on helium's shape help less, so the lines are fitted again.
    """

    def variance(time: float) -> float:
        noise = time**-0.5
        lines = fit.model - fit.baseline + noise * (given.average.intensity - fit.model)
        sums = given.sums.with_intensity(lines).with_noise(noise)
        ratio = fit_with(replace(given, sums=sums), CALIBRATED).ratio
        assert ratio is not None
        return ratio.total_error**2

    factor, now = 1 / wanted, variance(1.0)
    for _ in range(_ROUNDS if abs(math.log(factor)) < math.log(_FURTHEST) else 0):
        factor *= variance(factor) / now / wanted
    return factor
