"""From y+ to the total abundance of helium, and to its mass fraction."""

import math

from yplus_study.core.recipe import Recipe
from yplus_study.fitting.lines import Ratio

_KEYS = "helium_abundance", "helium_mass_fraction"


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
