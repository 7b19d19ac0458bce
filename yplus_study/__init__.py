"""Average radio recombination line spectra and measure the helium abundance ratio y+.

The names below are the public API. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from yplus_study.analysis.simulations.field import synthetic_field as synthetic_field
    from yplus_study.api.checking import CheckResult as CheckResult
    from yplus_study.api.checking import check as check
    from yplus_study.api.five import FiveAverages as FiveAverages
    from yplus_study.api.five import five_averages as five_averages
    from yplus_study.api.maps import MapResult as MapResult
    from yplus_study.api.maps import measure_map as measure_map
    from yplus_study.api.measuring import measure as measure
    from yplus_study.api.measuring import read as read
    from yplus_study.api.part import PartResult as PartResult
    from yplus_study.api.result import Result as Result
    from yplus_study.api.simulating import simulate as simulate
    from yplus_study.api.stored import load as load
    from yplus_study.api.surveys import SurveyResult as SurveyResult
    from yplus_study.api.surveys import measure_survey as measure_survey
    from yplus_study.api.transitions import line_list as line_list
    from yplus_study.api.transitions import stack_transitions as stack_transitions
    from yplus_study.averaging.snr import SnrCurve as SnrCurve
    from yplus_study.averaging.snr import snr_curve as snr_curve
    from yplus_study.averaging.snr import weights as weights
    from yplus_study.cli.from_python import run_study as run_study
    from yplus_study.core.errors import YPlusError as YPlusError
    from yplus_study.core.errors import YPlusWarning as YPlusWarning
    from yplus_study.core.spectra import Spectra as Spectra
    from yplus_study.core.transitions import Transition as Transition
    from yplus_study.settings.recipe import Recipe as Recipe

    __version__: str

_MODULES = {
    "CheckResult": "api.checking",
    "FiveAverages": "api.five",
    "MapResult": "api.maps",
    "PartResult": "api.part",
    "Recipe": "settings.recipe",
    "Result": "api.result",
    "SnrCurve": "averaging.snr",
    "Spectra": "core.spectra",
    "SurveyResult": "api.surveys",
    "Transition": "core.transitions",
    "YPlusError": "core.errors",
    "YPlusWarning": "core.errors",
    "check": "api.checking",
    "five_averages": "api.five",
    "line_list": "api.transitions",
    "load": "api.stored",
    "measure": "api.measuring",
    "measure_map": "api.maps",
    "measure_survey": "api.surveys",
    "read": "api.measuring",
    "run_study": "cli.from_python",
    "simulate": "api.simulating",
    "snr_curve": "averaging.snr",
    "stack_transitions": "api.transitions",
    "synthetic_field": "analysis.simulations.field",
    "weights": "averaging.snr",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("yplus-study")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
