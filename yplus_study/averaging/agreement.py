"""Whether the transitions of an average agree on y+, and what that adds to its error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.noise.differences import SIGNIFICANCE_LEVEL
from yplus_study.core.transitions import TransitionFit


class Agreement(NamedTuple):
    """The test of one y+ for all the transitions that are used, whose noise is independent.

    If they differ, ``excess_error`` widens the error of their mean by √(χ² / dof) in quadrature.
    """

    chi2: float
    dof: int
    p_value: float
    excess_error: float

    @property
    def verdict(self) -> str:
        finding = "agree" if self.p_value >= SIGNIFICANCE_LEVEL else "differ"
        return (
            f"The transitions {finding} (χ² = {self.chi2:.1f} for {self.dof} degrees of freedom, "
            f"p = {self.p_value:.2g})."
        )


def agreement(fits: Sequence[TransitionFit]) -> Agreement | None:
    """Test the transitions that are used against one y+. None if there are fewer than two."""
    used = [fit for fit in fits if not fit.dropped and math.isfinite(fit.y_plus)]
    if len(used) < 2:
        return None
    from scipy.special import chdtrc

    values, errors = np.array([(fit.y_plus, fit.y_plus_err_total) for fit in used]).T
    chi2 = float(np.sum(((values - np.average(values, weights=errors**-2)) / errors) ** 2))
    dof = len(used) - 1
    p_value, variance = float(chdtrc(dof, chi2)), 1 / np.sum(errors**-2)
    excess = math.sqrt((chi2 / dof - 1) * variance) if p_value < SIGNIFICANCE_LEVEL else 0.0
    return Agreement(chi2, dof, p_value, excess)
