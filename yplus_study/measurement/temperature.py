"""The electron temperature, from the ratio of the continuum to the hydrogen line."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.interlopers import hydrogen_shares
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import GAUSSIAN_AREA
from yplus_study.core.methods import HIGHEST_POSSIBLE_Y_PLUS
from yplus_study.core.notice_kinds import CONTINUUM_NOT_KNOWN, NO_TEMPERATURE
from yplus_study.core.notices import Notice
from yplus_study.core.transitions import (
    C_KMS,
    LOCAL_KMS,
    Transition,
    TransitionFit,
    higher_order_at,
    identify,
    stack_frequency_mhz,
)
from yplus_study.fitting.fit import Fit
from yplus_study.measurement.continuum import Continuum, source_continuum
from yplus_study.measurement.transitions.agreement import transition_fit

#: Galactic H II regions have 4,000 to 15,000 K. A level under the line that gives a temperature
#: beyond this range is what a subtraction left behind, or is not the source's alone.
_PLAUSIBLE_K = (2500.0, 25_000.0)
#: The temperature goes as this power of T_C / T_L, to 5 % from H166α to H30α. Only errors use it.
_POWER = 0.85
#: Hydrogen's Rydberg frequency.
_RYDBERG_HZ = 3.28805e15
#: Above this frequency, dust may give much of the continuum that follows a line across the sky.
_DUSTY_GHZ = 100.0
#: Hydrogen's area must be known to this many σ.
_LEAST_SIGMA = 3.0


class Temperature(NamedTuple):
    """An electron temperature in LTE, and its 1σ error."""

    kelvin: float
    error_k: float


def line_to_continuum_kms(frequency_ghz: float, kelvin: float) -> float:
    """Return ∫ T_L dv / T_C of an α line, for optically thin hydrogen in LTE.

    It is the opacity of the line over the free-free opacity, in cgs units. The oscillator strength
    is that of Menzel (1968), and the Gaunt factor is equation 10.9 of Draine (2011).

    >>> round(line_to_continuum_kms(231.9009, 8000) / 1.08)  # H30α, with y+ = 0.08
    105
    """
    hertz = 1e9 * frequency_ghz
    n = (2 * _RYDBERG_HZ / hertz) ** (1 / 3) - 0.5
    strength = 0.190775 * (n + 1.5)
    population = n**2 * 4.1413e-16 * kelvin**-1.5 * math.exp(157_800 / (n**2 * kelvin))
    exponent = 5.960 - math.sqrt(3) / math.pi * math.log(frequency_ghz * (kelvin / 1e4) ** -1.5)
    free_free = 3.692e8 * kelvin**-0.5 * hertz**-3 * math.log(math.exp(exponent) + math.e)
    return float(C_KMS / hertz * 0.026540 * strength * population / free_free)


def lte_temperature(
    frequency_ghz: float, continuum: float, integral: float, y_plus: float
) -> float:
    """Return the electron temperature in K, for optically thin gas in LTE and an α line.

    Parameters
    ----------
    frequency_ghz : float
        The frequency of the line.
    continuum, integral : float
        The continuum T_C, and hydrogen's T_L ΔV in km/s, in one unit. T_L ΔV stands for the area
        over 1.064, which for a Gaussian is its peak times its FWHM.
    y_plus : float
        The abundance of ionised helium, which adds to the continuum.
    """
    if not (frequency_ghz > 0 and continuum / integral > 0):
        return math.nan
    measured, kelvin = GAUSSIAN_AREA * integral * (1 + y_plus) / continuum, 1e4
    # The ratio is nearly in proportion to 1 / T, so each round gains almost a digit.
    for _ in range(12):
        kelvin = min(
            max(kelvin * line_to_continuum_kms(frequency_ghz, kelvin) / measured, 1e3), 1e5
        )
    return kelvin


def temperature_of(fit: TransitionFit, frequency_ghz: float | None = None) -> Temperature | None:
    """Return the temperature that one transition gives, or None if its continuum gives none."""
    frequency = frequency_ghz or fit.line.frequency_mhz / 1e3
    is_clear = fit.integral > _LEAST_SIGMA * fit.integral_err
    if fit.line.delta_n != 1 or not is_clear:
        return None
    # Helium that is lost in the noise is still there, at about its usual abundance.
    y_plus = min(max(fit.y_plus, 0.0), HIGHEST_POSSIBLE_Y_PLUS)
    kelvin = lte_temperature(frequency, fit.continuum, fit.integral, y_plus)
    relative = math.hypot(fit.integral_err / fit.integral, min(fit.y_plus_err_total, 0.1))
    relative = math.hypot(relative, fit.continuum_err / (fit.continuum or 1.0))
    if not _PLAUSIBLE_K[0] < kelvin < _PLAUSIBLE_K[1]:
        return None
    return Temperature(kelvin, _POWER * relative * kelvin)


def continuum_under(weighted: WeightedSpectra, fit: Fit, zero: int) -> Continuum | None:
    """Return the source's continuum in some spectra, whose hydrogen is at the channel ``zero``.

    It is None if they are said to hold none, or if their whole level is too low to be one.
    """
    in_spectra, level = weighted.recipe.continuum_in_spectra, float(fit.baseline[zero])
    if not (fit.components and fit.hydrogen_area[0] > 0) or not in_spectra:
        return None
    if in_spectra != "auto":
        return Continuum(level)
    ghz, integral = _frequency_hz(weighted) / 1e9, fit.hydrogen_area[0] / GAUSSIAN_AREA
    is_there = lte_temperature(ghz, level, integral, 0.0) > _PLAUSIBLE_K[0]
    if not is_there:
        return None
    return source_continuum(weighted, fit, level) if ghz < _DUSTY_GHZ else Continuum()


def electron_temperature(
    weighted: WeightedSpectra,
    fit: Fit,
    in_spectra: Continuum | None,
    transitions: Sequence[TransitionFit],
) -> tuple[Temperature | None, list[Notice]]:
    """Return the temperature of an average, and why there is none if it has a continuum.

    ``in_spectra`` is what `continuum_under` found. A continuum that the user gave takes its place.
    """
    spectra, recipe, rows = weighted.spectra, weighted.recipe, weighted.selection.rows
    given = recipe.continuum
    if spectra.continuum is not None:
        given = float(np.average(spectra.continuum[rows], weights=weighted.weight[rows]))
    used = [transition for transition in transitions if not transition.dropped]
    rest_hz, other = _frequency_hz(weighted), _higher_order(weighted)
    obstacles = {
        "method": not (fit.components and recipe.is_helium),
        "no_frequency": not rest_hz > 0,
        "higher_order": bool(other),
        "not_covered": math.isnan(given or 0),
    }
    obstacle = next((case for case, holds in obstacles.items() if holds), "")
    found: list[Temperature | None] = []
    if fit.components and recipe.is_helium and given is None and len(used) > 1:
        found = [*map(temperature_of, used)]
    elif not obstacle and (continuum := in_spectra if given is None else Continuum(given)):
        # A nominal rest frequency is that of α lines which have been averaged already.
        whole = transition_fit(used[0].line if used else Transition(1), fit, continuum)
        found = [temperature_of(whole, rest_hz / 1e9)]

    known = [temperature for temperature in found if temperature]
    if 2 * len(known) <= len(found) and given is None:
        is_untold = in_spectra and not obstacle and recipe.continuum_in_spectra == "auto"
        return None, [CONTINUUM_NOT_KNOWN()] if is_untold else []
    if 2 * len(known) <= len(found):
        notice = NO_TEMPERATURE(
            obstacle or "implausible", transition=other and other.name, plausible_k=_PLAUSIBLE_K
        )
        return None, [notice]
    return _mean(known, recipe.continuum_error), []


def _frequency_hz(weighted: WeightedSpectra) -> float:
    """Return the rest frequency that stands for all the averaged lines, or 0 if it is unknown."""
    spectra, rows = weighted.spectra, weighted.selection.rows
    if spectra.rest_hz is None:
        return 1e6 * stack_frequency_mhz(hydrogen_shares(weighted))
    if not np.all(spectra.rest_hz[rows] > 0):
        return 0.0
    area = (weighted.weight * weighted.catalog.peak * weighted.catalog.fwhm_kms)[rows]
    return float(np.average(spectra.rest_hz[rows] ** -1.1, weights=area) ** (-1 / 1.1))


def _higher_order(weighted: WeightedSpectra) -> Transition | None:
    """Return a β or higher line that is, or may be, among those that were averaged."""
    spectra, rows = weighted.spectra, weighted.selection.rows
    lines: list[Transition | None] = [*hydrogen_shares(weighted)]
    rests = np.zeros(0) if spectra.rest_hz is None else spectra.rest_hz[rows]
    for rest_hz in np.unique(rests):
        velocity_kms = np.median(weighted.catalog.centre_kms[rows][rests == rest_hz])
        # An α line's rest frequency is believed if the line is near it, or where the user says.
        is_placed = abs(velocity_kms) < LOCAL_KMS or weighted.recipe.search_kms
        is_tuned = np.ptp(spectra.velocity_range_kms) < abs(velocity_kms)
        if not (identify(float(rest_hz)) and (is_placed or is_tuned)):
            lines += map(higher_order_at, (rest_hz, rest_hz * (1 - velocity_kms / C_KMS)))
    return next((line for line in lines if line and line.delta_n > 1), None)


def _mean(temperatures: Sequence[Temperature], continuum_error: float) -> Temperature:
    """The weighted mean. Its error grows if the values scatter by more than their own errors."""
    values, errors = np.array(temperatures).T
    mean, error = float(np.average(values, weights=errors**-2)), np.sum(errors**-2) ** -0.5
    chi2 = np.sum(((values - mean) / errors) ** 2) / max(len(values) - 1, 1)
    error *= math.sqrt(max(chi2, 1.0))
    return Temperature(mean, math.hypot(error, _POWER * continuum_error * mean))
