"""The average and its main line, with no line ratio. It suits a cube of any spectral line."""

from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.lines import Fit


def fit(given: FitInput) -> Fit:
    """Return the polynomial baseline and the Gaussian at hydrogen, as far as they can be fitted."""
    return given.first_fit
