"""The average and its main line, with no line ratio. It suits a cube of any spectral line."""

from yplus_study.fitting.lines import Fit
from yplus_study.fitting.stack import Stack


def fit(stack: Stack) -> Fit:
    """Return the polynomial baseline and the Gaussian at hydrogen, as far as they can be fitted."""
    return stack.first_fit
