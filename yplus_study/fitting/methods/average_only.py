"""The average and its main line, with no line ratio. It suits a cube of any spectral line."""

from dataclasses import replace

from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.integral import integral_of, integral_warnings
from yplus_study.fitting.lines import Fit


def fit(given: FitInput) -> Fit:
    """Return the polynomial baseline and the Gaussian at hydrogen, as far as they can be fitted.

    Where the integral shows no line in emission, a Gaussian would only describe the noise.
    """
    found = given.first_fit
    integral = integral_of(given, found)
    if integral.is_noise or integral.value < -integral.error:
        found = Fit(found.baseline, found.baseline, found.rms, None)
    return replace(found, warnings=(*found.warnings, *integral_warnings(given, integral)))
