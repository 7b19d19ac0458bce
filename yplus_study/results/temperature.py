"""The electron temperature, from the ratio of the continuum to the hydrogen line."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.transitions import Transition, TransitionFit
from yplus_study.fitting.lines import Fit
from yplus_study.results.transitions import transition_fit

#: Galactic H II regions have 4,000 to 15,000 K. A level under the line that gives a temperature
#: beyond this range is what a subtraction left behind, or is not the source's alone.
_PLAUSIBLE_K = (2500.0, 25_000.0)
_EXPONENT = 0.87


class Temperature(NamedTuple):
    """An electron temperature in LTE, and its 1σ error."""

    kelvin: float
    error_k: float


def lte_temperature(
    frequency_ghz: float, continuum: float, integral: float, y_plus: float
) -> float:
    """Return the electron temperature in K, for optically thin gas in LTE and an α line.

    ``T_e = [7103.3 (ν / GHz)^1.1 T_C / (T_L ΔV) / (1 + y+)]^0.87`` (Quireza et al. 2006).

    Parameters
    ----------
    frequency_ghz : float
        The frequency of the line.
    continuum, integral : float
        The continuum T_C, and hydrogen's peak T_L times its FWHM ΔV in km/s, in one unit.
    y_plus : float
        The abundance of ionised helium, which adds to the continuum.
    """
    ratio = 7103.3 * frequency_ghz**1.1 * continuum / integral / (1 + y_plus)
    return float(ratio**_EXPONENT) if ratio > 0 else math.nan


def temperature_of(fit: TransitionFit, frequency_ghz: float | None = None) -> Temperature | None:
    """Return the temperature that one transition gives, or None if its continuum gives none."""
    if fit.line.delta_n != 1 or not fit.integral > 0:
        return None
    # Helium that is lost in the noise is still there, at about its usual abundance.
    y_plus = min(max(fit.y_plus, 0.0), 0.2)
    frequency = frequency_ghz or fit.line.frequency_mhz / 1e3
    kelvin = lte_temperature(frequency, fit.continuum, fit.integral, y_plus)
    relative = math.hypot(fit.integral_err / fit.integral, min(fit.y_plus_err_total, 0.1))
    plausible = _PLAUSIBLE_K[0] < kelvin < _PLAUSIBLE_K[1]
    return Temperature(kelvin, _EXPONENT * relative * kelvin) if plausible else None


def electron_temperature(
    weighted: WeightedSpectra, fit: Fit, zero: int, transitions: Sequence[TransitionFit]
) -> tuple[Temperature | None, list[str]]:
    """Return the temperature of an average, and why there is none if the user gave a continuum.

    ``zero`` is the channel of the average's hydrogen.
    """
    spectra, recipe, rows = weighted.spectra, weighted.recipe, weighted.selection.rows
    given = recipe.continuum
    if spectra.continuum is not None:
        given = float(np.average(spectra.continuum[rows], weights=weighted.weight[rows]))
    used = [own for own in transitions if not own.dropped]
    rest_hz = 0.0 if spectra.rest_hz is None else float(np.mean(spectra.rest_hz[rows]))
    if not rest_hz and used:
        rest_hz = 1e6 * sum(own.share * own.line.frequency_mhz for own in used)
    reasons = {
        "it needs method=calibrated and recombination lines.": not (
            fit.components and recipe.is_helium
        ),
        "it needs the frequency. Set data.rest_frequency.": not rest_hz > 0,
        "continuum.path does not cover all the averaged spectra.": math.isnan(given or 0),
    }
    reason = next((text for text, holds in reasons.items() if holds), "")
    found: list[Temperature | None] = []
    if not reason and given is None and len(used) > 1:
        found = [temperature_of(own) for own in used] * recipe.continuum_in_spectra
    elif not reason and (given is not None or recipe.continuum_in_spectra):
        # A nominal rest frequency is that of α lines which have been averaged already.
        whole = transition_fit(used[0].line if used else Transition(1), fit, zero)
        whole = replace(whole, continuum=whole.continuum if given is None else given)
        found = [temperature_of(whole, rest_hz / 1e9)]
        reason = (
            "the continuum gives none between {:,.0f} and {:,.0f} K. Check that it is in the "
            "data's unit and beam.".format(*_PLAUSIBLE_K)
        )
    known = [temperature for temperature in found if temperature]
    if 2 * len(known) <= len(found):
        return None, [f"There is no electron temperature: {reason}"] * (given is not None)
    return _mean(known, recipe.continuum_error), []


def _mean(temperatures: Sequence[Temperature], continuum_error: float) -> Temperature:
    """The weighted mean. Its error grows if the values scatter by more than their own errors."""
    values, errors = np.array(temperatures).T
    mean, error = float(np.average(values, weights=errors**-2)), np.sum(errors**-2) ** -0.5
    chi2 = np.sum(((values - mean) / errors) ** 2) / max(len(values) - 1, 1)
    error *= math.sqrt(max(chi2, 1.0))
    return Temperature(mean, math.hypot(error, _EXPONENT * continuum_error * mean))
