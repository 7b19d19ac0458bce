"""Average radio recombination line spectra and measure the helium abundance ratio y+.

The names below are the public API. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from yplus_study.core.former_paths import keep_former_paths

if TYPE_CHECKING:
    from yplus_study.api.inputs import read as read
    from yplus_study.api.measuring import measure as measure
    from yplus_study.api.result import Result as Result
    from yplus_study.averaging.snr import SnrCurve as SnrCurve
    from yplus_study.averaging.snr import snr_curve as snr_curve
    from yplus_study.averaging.weights import weights as weights
    from yplus_study.core.errors import YPlusError as YPlusError
    from yplus_study.core.recipe import Recipe as Recipe
    from yplus_study.core.spectra import Spectra as Spectra
    from yplus_study.simulation.field import synthetic_field as synthetic_field

_MODULES = {
    "Recipe": "core.recipe",
    "Result": "api.result",
    "SnrCurve": "averaging.snr",
    "Spectra": "core.spectra",
    "YPlusError": "core.errors",
    "measure": "api.measuring",
    "read": "api.inputs",
    "snr_curve": "averaging.snr",
    "synthetic_field": "simulation.field",
    "weights": "averaging.weights",
}
__all__ = list(_MODULES)
keep_former_paths()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
