"""Every choice that shapes a measurement, checked before any data is read."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any

from yplus_study.errors import YPlusError, require
from yplus_study.weightings import WEIGHTINGS

#: [low, high] in km/s.
Window = Sequence[float]

SELECTIONS = ("all", "snr_max")
CRITERIA = ("measured", "predicted")
METHODS = ("calibrated", "published", "average_only")
ERRORS = ("propagated", "bootstrap")
#: The paper's five averages, as (weighting, selection), in the order of its table.
FIVE_AVERAGES = (
    ("intensity_noise", "all"),
    ("noise", "snr_max"),
    ("uniform", "snr_max"),
    ("noise", "all"),
    ("uniform", "all"),
)
MIN_CHANNELS = 16
MAX_BASELINE_ORDER = 15
#: No line pair is this far apart, so a larger offset was typed in m/s.
MAX_OFFSET_KMS = 5000.0
MAX_DRAWS = 100_000


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to go from spectra to y+. Windows are in km/s from the hydrogen centroid.

    Each attribute is one config key, as ``docs/python.md`` lists. The defaults are
    those of the ``yplus`` command.
    """

    search_kms: Window | None = None
    max_components: int | None = 1
    min_snr: float = 5.0
    max_fwhm_kms: float = 80.0
    min_peak_ratio: float = 0.1
    max_companion_ratio: float = 0.4
    helium_offset_kms: float = -122.15
    carbon_offset_kms: float | None = -149.56
    helium_width_ratio: float = 0.77
    hydrogen_window: Window = (-20.0, 20.0)
    helium_window: Window = (-135.0, -110.0)
    baseline_order: int = 5
    baseline_windows: Sequence[Window] = ((-300.0, -170.0), (-88.0, -60.0), (60.0, 200.0))
    weighting: str = "intensity_noise"
    selection: str = "all"
    criterion: str = "measured"
    buffer: int = 100
    method: str = "calibrated"
    error: str = "propagated"
    bootstrap_draws: int = 200
    bootstrap_block_pixels: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        self._freeze_windows()
        check_choice("weighting", self.weighting, WEIGHTINGS)
        check_choice("selection", self.selection, SELECTIONS)
        check_choice("selection.criterion", self.criterion, CRITERIA)
        check_choice("method", self.method, METHODS)
        check_choice("method.error", self.error, ERRORS)
        _check_count("catalog.max_components", self.max_components, 1, 100)
        check_range("catalog.min_snr", self.min_snr, 4, 1e6)
        check_range("catalog.max_fwhm_kms", self.max_fwhm_kms, 1e-3, MAX_OFFSET_KMS)
        check_range("catalog.min_peak_ratio", self.min_peak_ratio, 0.01, 1)
        check_range("catalog.max_companion_ratio", self.max_companion_ratio, 0, 1)
        check_range("lines.helium_width_ratio", self.helium_width_ratio, 0.1, 10)
        _check_count("baseline.order", self.baseline_order, 0, MAX_BASELINE_ORDER)
        _check_count("selection.buffer", self.buffer, 1, 1e9)
        _check_count("method.bootstrap_draws", self.bootstrap_draws, 20, MAX_DRAWS)
        _check_count("method.bootstrap_block_pixels", self.bootstrap_block_pixels, 1, 1e6)
        _check_count("seed", self.seed, 0, 2**63)
        for key, offset in [("helium", self.helium_offset_kms), ("carbon", self.carbon_offset_kms)]:
            check_range(f"lines.{key}_offset_kms", offset, -MAX_OFFSET_KMS, MAX_OFFSET_KMS)
        if self.search_kms is not None:
            _check_window("catalog.search_kms", self.search_kms, math.inf)
        self._check_windows()

    @property
    def measures_helium(self) -> bool:
        return self.method != "average_only"

    @property
    def span_kms(self) -> tuple[float, float]:
        """The velocities that the average covers."""
        edges = [edge for _, window in self._windows() for edge in window]
        return min(edges), max(edges)

    def _freeze_windows(self) -> None:
        """Lists, as configs and people write them, become tuples of floats."""
        search, baseline = self.search_kms, self.baseline_windows
        windows = {
            "search_kms": None if search is None else _window("catalog.search_kms", search),
            "hydrogen_window": _window("windows.hydrogen", self.hydrogen_window),
            "helium_window": _window("windows.helium", self.helium_window),
            "baseline_windows": tuple(
                _window("Each entry of baseline.windows", window) for window in baseline
            ),
        }
        for name, value in windows.items():
            object.__setattr__(self, name, value)

    def _windows(self) -> list[tuple[str, Window]]:
        lines = [("windows.hydrogen", self.hydrogen_window)]
        if self.measures_helium:
            lines.append(("windows.helium", self.helium_window))
        return lines + [("baseline.windows", window) for window in self.baseline_windows]

    def _check_windows(self) -> None:
        require(self.baseline_windows, "baseline.windows is empty. Give at least one [low,high].")
        for key, window in [*self._windows(), ("windows.helium", self.helium_window)]:
            _check_window(key, window, MAX_OFFSET_KMS)
        low, high = self.hydrogen_window
        require(
            low < 0 < high,
            f"windows.hydrogen {show_window(self.hydrogen_window)} must contain 0: windows are "
            "in km/s from the hydrogen centroid.",
        )
        for (key, window), (other_key, other) in combinations(self._windows(), 2):
            require(
                window[1] <= other[0] or other[1] <= window[0],
                f"{key} {show_window(window)} overlaps {other_key} {show_window(other)}. "
                "Move one of them.",
            )
        low, high = self.helium_window
        require(
            not self.measures_helium or low < self.helium_offset_kms < high,
            f"windows.helium {show_window(self.helium_window)} must contain "
            f"lines.helium_offset_kms ({self.helium_offset_kms:g}). Change them together.",
        )


def show_window(window: Window) -> str:
    """A window as it is typed on the command line."""
    return "[" + ",".join(f"{edge:g}" for edge in window) + "]"


def check_choice(key: str, value: str, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    require(value in choices, f"{key} is {value!r}; choose one of {', '.join(choices)}.")


def check_range(key: str, value: float | None, low: float, high: float) -> None:
    """Refuse a value outside [low, high], NaN included. None passes."""
    require(
        value is None or low <= value <= high,
        f"{key} is {value}; it must be from {low:g} to {high:g}.",
    )


def _check_count(key: str, value: int | None, low: float, high: float) -> None:
    require(
        value is None or isinstance(value, Integral), f"{key} is {value!r}; give a whole number."
    )
    check_range(key, value, low, high)


def _window(key: str, value: Any) -> Window:
    try:
        low, high = value
        return float(low), float(high)
    except (TypeError, ValueError):
        raise YPlusError(f"{key} must be [low,high] in km/s, not {value}.") from None


def _check_window(key: str, window: Window, limit: float) -> None:
    require(
        all(map(math.isfinite, window)) and window[0] < window[1],
        f"{key} is {show_window(window)}; a window is [low,high] in km/s, with low < high.",
    )
    require(
        max(map(abs, window)) <= limit,
        f"{key} {show_window(window)} reaches beyond {limit:g} km/s. Give it in km/s, not m/s.",
    )
