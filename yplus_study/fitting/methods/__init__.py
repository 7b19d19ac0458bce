"""The fitting methods. Each module has one function, and gives the method its name::

    def fit(given: FitInput) -> Fit

``docs/contributing.md`` has a worked example.
"""

from importlib import import_module

from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.lines import Fit


def fit_with(given: FitInput, method: str) -> Fit:
    """Fit an average with the method of that name."""
    fit: Fit = import_module(f"{__name__}.{method}").fit(given)
    return fit
