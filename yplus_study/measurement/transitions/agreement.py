"""y+ in each transition, and the notices about them."""

import math
from collections.abc import Sequence

from yplus_study.averaging.agreement import agreement
from yplus_study.averaging.interlopers import hydrogen_shares
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import GAUSSIAN_AREA
from yplus_study.core.notice_kinds import TRANSITIONS_DIFFER
from yplus_study.core.notices import Notice
from yplus_study.core.transitions import Transition, TransitionFit
from yplus_study.fitting.fit import Fit
from yplus_study.measurement.continuum import Continuum


def transition_fit(
    line: Transition, fit: Fit, continuum: Continuum, noise: float = math.nan
) -> TransitionFit:
    """Describe the calibrated fit of one transition."""
    assert fit.ratio is not None
    assert fit.hydrogen is not None
    area, area_err = fit.hydrogen_area
    return TransitionFit(
        line,
        y_plus=fit.ratio.value,
        y_plus_err_total=fit.ratio.total_error,
        peak=fit.hydrogen.peak,
        integral=area / GAUSSIAN_AREA,
        integral_err=area_err / GAUSSIAN_AREA,
        continuum=continuum.level,
        continuum_err=continuum.error,
        noise=noise,
        misfit=fit.misfit,
        interlopers=fit.interlopers,
    )


def transitions_of(
    weighted: WeightedSpectra, fit: Fit, continuum: Continuum
) -> tuple[TransitionFit, ...]:
    """Describe each transition of an average, as far as the rest frequencies name them."""
    if weighted.spectra.transitions:
        return weighted.spectra.transitions
    lines = list(hydrogen_shares(weighted))
    if len(lines) != 1 or not (fit.components and weighted.recipe.is_helium):
        return ()
    return (transition_fit(lines[0], fit, continuum),)


def transition_notices(fits: Sequence[TransitionFit]) -> list[Notice]:
    """Name each transition that was dropped, and say if the others disagree."""
    notices = [fit.dropped for fit in fits if fit.dropped]
    if (test := agreement(fits)) and test.excess_error:
        notices.append(TRANSITIONS_DIFFER(chi2=test.chi2, dof=test.dof, p_value=test.p_value))
    return notices
