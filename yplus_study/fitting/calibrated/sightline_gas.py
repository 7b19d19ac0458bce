"""Finding the gas that lies elsewhere on a field's sightlines, in the mean of its faint spaxels.

Spiral arms at a few percent of an H II region's peak are too faint to earn a component in an
average that is weighted to that region. A polynomial then rises over them and into helium. They
cover the whole field, though, so the plain mean of the faint spaxels shows them clearly.
"""

import numpy as np

from yplus_study.core.arrays import IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.notice_kinds import GAS_ON_HELIUM
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import spread_sample
from yplus_study.fitting.calibrated.line_model import is_on_helium
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.fit_input import FitInput
from yplus_study.preparation.field.findings import GAS_SPREAD, FieldFindings, OtherGas
from yplus_study.settings.recipe import Recipe

#: More spaxels than this would show only gas that is too faint to matter.
_MAX_SPAXELS = 3000
#: A component nearer to the main line than this many FWHM only shapes its profile.
_APART_FWHM = 0.75
#: A component must have this many σ. One on helium needs more, since it costs precision.
_LEAST_SIGMA, _LEAST_SIGMA_ON_HELIUM = 1.5, 2.5
#: Somewhere in the band, noise makes a component of 3σ in a few fields in a hundred. So one is
#: reported only from this many σ on. The weaker ones are allowed for in the fit all the same.
_CONFIRMED_SIGMA = 4.5


def faint_rows(catalog: Catalog, recipe: Recipe) -> IntArray:
    """Return the fainter half of the spaxels whose strongest line is the field's usual one."""
    rows = np.flatnonzero(catalog.usable(None))
    centre_kms = catalog.centre_kms[rows]
    usual = np.percentile(centre_kms, 50, method="lower")
    rows = rows[np.abs(centre_kms - usual) < recipe.nominal_fwhm_kms]
    return spread_sample(rows[catalog.peak[rows] <= np.median(catalog.peak[rows])], _MAX_SPAXELS)


def other_gas_in(given: FitInput, fit: Fit) -> dict[OtherGas, bool]:
    """Return the further components of the faint spaxels' fit, and whether each is confirmed.

    Their velocities are on the data's own axis. Beside a main line that is itself lost in the
    noise, only a confirmed one counts.
    """
    recipe, main, found = given.recipe, fit.components[0].hydrogen, {}
    for line in (component.hydrogen for component in fit.components[1:]):
        needed = _LEAST_SIGMA_ON_HELIUM if is_on_helium(line.centre_kms, recipe) else _LEAST_SIGMA
        if main.area < _CONFIRMED_SIGMA * main.area_err:
            needed = _CONFIRMED_SIGMA
        is_apart = abs(line.centre_kms) > _APART_FWHM * recipe.nominal_fwhm_kms
        if is_apart and line.area > needed * line.area_err:
            gas = OtherGas(line.area, given.sums.centroid_kms + line.centre_kms, line.fwhm_kms)
            found[gas] = line.area > _CONFIRMED_SIGMA * line.area_err
    return found


def with_gas_on_helium(
    found: dict[OtherGas, bool], level: float, usual_kms: float, recipe: Recipe
) -> tuple[FieldFindings, tuple[Notice, ...]]:
    """Return the gas of a field whose hydrogen is at ``usual_kms``, and a notice of any on helium.

    ``level`` is `NotHelium.widespread`, which confirms gas there or stands in for it.
    """
    on_helium = [gas for gas in found if is_on_helium(gas.centre_kms - usual_kms, recipe)]
    if level:
        centre_kms = usual_kms + recipe.helium_offset_kms
        on_helium = on_helium or [OtherGas.of_peak(level, centre_kms, recipe.nominal_fwhm_kms)]
        found = found | dict.fromkeys(on_helium, True)
    confirmed = tuple(gas for gas in found if found[gas])
    notices = [
        GAS_ON_HELIUM("widespread", velocity_kms=gas.centre_kms, spread=GAS_SPREAD)
        for gas in on_helium
        if found[gas]
    ]
    return FieldFindings(tuple(found), confirmed_gas=confirmed), tuple(notices[:1])
