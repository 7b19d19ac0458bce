"""y+ in each transition, and whether the transitions agree."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.interlopers import hydrogen_shares
from yplus_study.averaging.noise.differences import SIGNIFICANCE_LEVEL
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import GAUSSIAN_AREA
from yplus_study.core.notice_kinds import TRANSITIONS_DIFFER
from yplus_study.core.notices import Notice
from yplus_study.core.transitions import Transition, TransitionFit
from yplus_study.fitting.lines import Fit


class Agreement(NamedTuple):
    """The test of one y+ for all the transitions that are used, whose noise is independent."""

    chi2: float
    dof: int
    p_value: float

    @property
    def verdict(self) -> str:
        finding = "agree" if self.p_value >= SIGNIFICANCE_LEVEL else "differ"
        return (
            f"The transitions {finding} (χ² = {self.chi2:.1f} for {self.dof} degrees of freedom, "
            f"p = {self.p_value:.2g})."
        )


def transition_fit(line: Transition, fit: Fit, zero: int, noise: float = math.nan) -> TransitionFit:
    """Describe the calibrated fit of one transition, whose hydrogen is at the channel ``zero``."""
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
        continuum=float(fit.baseline[zero]),
        noise=noise,
        misfit=fit.misfit,
        interlopers=fit.interlopers,
    )


def transitions_of(weighted: WeightedSpectra, fit: Fit, zero: int) -> tuple[TransitionFit, ...]:
    """Describe each transition of an average, as far as the rest frequencies name them."""
    if weighted.spectra.transitions:
        return weighted.spectra.transitions
    lines = list(hydrogen_shares(weighted))
    if len(lines) != 1 or not (fit.components and weighted.recipe.is_helium):
        return ()
    return (transition_fit(lines[0], fit, zero),)


def agreement(fits: Sequence[TransitionFit]) -> Agreement | None:
    """Test the transitions that are used against one y+. None if there are fewer than two."""
    used = [fit for fit in fits if not fit.dropped and math.isfinite(fit.y_plus)]
    if len(used) < 2:
        return None
    from scipy.special import chdtrc

    values, errors = np.array([(fit.y_plus, fit.y_plus_err_total) for fit in used]).T
    chi2 = float(np.sum(((values - np.average(values, weights=errors**-2)) / errors) ** 2))
    return Agreement(chi2, len(used) - 1, float(chdtrc(len(used) - 1, chi2)))


def transition_notices(fits: Sequence[TransitionFit]) -> list[Notice]:
    """Name each transition that was dropped, and say if the others clearly disagree."""
    notices = [fit.dropped for fit in fits if fit.dropped]
    if (test := agreement(fits)) and test.p_value < SIGNIFICANCE_LEVEL / 5:
        notices.append(TRANSITIONS_DIFFER(**test._asdict()))
    return notices
