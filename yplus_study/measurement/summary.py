"""The numbers of ``result.json`` that follow from a fit. What is unknown is None."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from yplus_study.averaging.agreement import agreement
from yplus_study.averaging.snr import line_snr
from yplus_study.core.transitions import TransitionFit
from yplus_study.fitting.lines import ComponentFit, Fit, LineFit, baseline_scatter
from yplus_study.measurement.temperature import temperature_of


def fit_summary(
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
        "n_components": len(fit.components) or None,
        "components": [_component(component, velocity_kms) for component in fit.components],
        "features": [
            feature._asdict() | {"velocity_kms": velocity_kms + feature.centre_kms}
            for feature in fit.features
        ],
    }
    return plain_values(summary)


def scatter_of(summary: Mapping[str, Any]) -> float:
    """Return the `baseline_scatter` of a summary, which may be that of an earlier release."""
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
