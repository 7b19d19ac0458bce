"""What follows from a y+ on request: helium's total abundance, and the time that an error needs."""

import math
from dataclasses import replace

from yplus_study.core.methods import CALIBRATED
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.fit_input import FitInput, fit_with
from yplus_study.fitting.lines import Fit, Ratio, lasting_error

_KEYS = "helium_abundance", "helium_mass_fraction"
#: The error falls nearly as the root of the time, so two corrections to that are ample.
_ROUNDS = 2
#: Beyond this factor in time, either way, the noise says nothing about what would limit y+.
_FURTHEST = 1e3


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
