"""Finding the gas that lies elsewhere on a field's sightlines, in the mean of its faint spaxels.

Spiral arms at a few percent of an H II region's peak are too faint to earn a component in an
average that is weighted to that region. A polynomial then rises over them and into helium. They
cover the whole field, though, so the plain mean of the faint spaxels shows them clearly.
"""

import numpy as np

from yplus_study.core.arrays import IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.notice_kinds import WIDESPREAD_GAS_ON_HELIUM
from yplus_study.core.notices import Notice
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import spread_sample
from yplus_study.fitting.calibrated.line_model import is_on_helium
from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.lines import Fit
from yplus_study.preparation.field.findings import GAS_SPREAD, OtherGas

#: More spaxels than this would show only gas that is too faint to matter.
_MAX_SPAXELS = 3000
#: A component nearer to the main line than this many FWHM only shapes its profile.
_APART_FWHM = 0.75
#: A component must have this many σ. One on helium needs more, since it costs precision.
_LEAST_SIGMA, _LEAST_SIGMA_ON_HELIUM = 1.5, 2.5


def faint_rows(catalog: Catalog, recipe: Recipe) -> IntArray:
    """Return the fainter half of the spaxels whose strongest line is the field's usual one."""
    rows = np.flatnonzero(catalog.usable(None))
    centre_kms = catalog.centre_kms[rows]
    usual = np.percentile(centre_kms, 50, method="lower")
    rows = rows[np.abs(centre_kms - usual) < recipe.nominal_fwhm_kms]
    return spread_sample(rows[catalog.peak[rows] <= np.median(catalog.peak[rows])], _MAX_SPAXELS)


def other_gas_in(given: FitInput, fit: Fit) -> list[OtherGas]:
    """Return the further components of the faint spaxels' fit, on the data's own velocity axis."""
    recipe, found = given.recipe, []
    for line in (component.hydrogen for component in fit.components[1:]):
        on_helium = is_on_helium(line.centre_kms, recipe)
        needed = _LEAST_SIGMA_ON_HELIUM if on_helium else _LEAST_SIGMA
        is_apart = abs(line.centre_kms) > _APART_FWHM * recipe.nominal_fwhm_kms
        if is_apart and line.area > needed * line.area_err:
            centre_kms = given.sums.centroid_kms + line.centre_kms
            found.append(OtherGas(line.area, centre_kms, line.fwhm_kms))
    return found


def with_gas_on_helium(
    found: list[OtherGas], level: float, usual_kms: float, recipe: Recipe
) -> tuple[tuple[OtherGas, ...], tuple[Notice, ...]]:
    """Return the gas of a field whose hydrogen is at ``usual_kms``, and a notice of any on helium.

    ``level`` is `NotHelium.widespread`, which stands in if the fit has found nothing there.
    """
    on_helium = [gas for gas in found if is_on_helium(gas.centre_kms - usual_kms, recipe)]
    if level and not on_helium:
        centre_kms = usual_kms + recipe.helium_offset_kms
        on_helium = [OtherGas.of_peak(level, centre_kms, recipe.nominal_fwhm_kms)]
        found = found + on_helium
    return tuple(found), tuple(
        WIDESPREAD_GAS_ON_HELIUM(velocity_kms=gas.centre_kms, spread=GAS_SPREAD)
        for gas in on_helium[:1]
    )
