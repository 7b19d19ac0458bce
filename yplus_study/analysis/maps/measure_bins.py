"""The same average and fit in every bin."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from yplus_study.analysis.maps.bins import Bins
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import BIN_FAILED
from yplus_study.core.notices import Notice
from yplus_study.core.progress import track, watched_by
from yplus_study.core.spectra import Spectra
from yplus_study.measurement.pipeline import Prepared, measure_prepared
from yplus_study.measurement.result import Measurement
from yplus_study.measurement.transitions.agreement import transition_notices
from yplus_study.preparation.cleaning.clean import clean
from yplus_study.preparation.field.stripes import Stripes


@dataclass(frozen=True)
class BinResult:
    """What is kept of a bin's measurement. If there is none, its one notice says why.

    ``curves`` holds the average, its baseline and its model, on the grid of the whole field.
    ``used`` marks those of the bin's spectra that were averaged.
    """

    summary: dict[str, Any]
    curves: Float32Array
    notices: tuple[Notice, ...]
    influence: Influence | None = None
    used: BoolArray | None = None


@dataclass(frozen=True)
class BinnedField:
    """The result of each bin, with the weight of each spectrum and the stripes of the field."""

    bins: Bins
    velocity_kms: FloatArray
    results: list[BinResult]
    weight: FloatArray
    stripes: tuple[Stripes, ...]

    def column(self, key: str) -> FloatArray:
        """A number of `Measurement.summary` for every bin, NaN where it is unknown."""
        return np.array([result.summary.get(key) for result in self.results], dtype=float)

    @property
    def used(self) -> BoolArray:
        """Which spectra of the field went into the average of a bin."""
        used = np.zeros(len(self.bins.number), dtype=bool)
        for rows, result in zip(self.bins.members(), self.results, strict=True):
            used[rows] = False if result.used is None else result.used
        return used


def measure_bins(
    spectra: Spectra, whole: Measurement, bins: Bins, missed: str = "leave_out"
) -> BinnedField:
    """Measure each bin with the recipe, the catalogue and the findings of the whole field.

    With ``missed="zero"``, the spaxels that have data but no velocity dilute a bin's integral.
    """
    # What was cleaned away is reported once, for the whole field.
    spectra = replace(clean(spectra, whole.recipe), flags=replace(whole.flags, notices=()))
    shares, results = whole.signal_shares, []
    for n, rows in track(list(enumerate(bins.members())), "Measuring bins"):
        catalog = whole.catalog.take(rows)
        if bins.by_peak and bins.edges is not None:
            catalog = replace(catalog, peak_range=_cuts(bins.edges[n], bins.edges[n + 1], whole))
        # A bin's own helium must not count twice, so only the rest of the field guides its width.
        widening = whole.fit.helium_widening * float(1 - shares[rows].sum())
        with watched_by(None):
            results.append(result := _measure_bin(spectra, rows, catalog, whole, widening))
        _count_missed(result.summary, catalog, as_zero=missed == "zero")
    velocity_kms = whole.average.velocity_kms
    return BinnedField(bins, velocity_kms, results, whole.weight, whole.findings.stripes)


def _count_missed(summary: dict[str, Any], catalog: Catalog, *, as_zero: bool) -> None:
    exclusions = catalog.exclusions(None)
    summary["n_missed"] = n_missed = int(exclusions["no_line"].sum())
    for key in "integral", "integral_err", "integral_upper_limit":
        if as_zero and summary.get(key) is not None:
            summary[key] *= 1 - n_missed / int(np.sum(~exclusions["no_data"]))


def _measure_bin(
    spectra: Spectra, rows: IntArray, catalog: Catalog, whole: Measurement, widening: float
) -> BinResult:
    velocity = whole.average.velocity_kms
    curves = np.full((3, len(velocity)), np.nan, dtype=np.float32)
    try:
        require(len(rows), "The bin holds no spectrum.")
        part = Prepared(spectra.take(rows), catalog, whole.findings)
        recipe = replace(whole.recipe, recognise=False, target_error=None)
        result = measure_prepared(part, recipe, whole.correlation, helium_widening=widening)
    except YPlusError as error:
        return BinResult({}, curves, (BIN_FAILED(error=str(error)),))
    measured = result.average.intensity, result.fit.baseline, result.fit.model
    for curve, values in zip(curves, measured, strict=True):
        curve[:] = np.interp(velocity, result.average.velocity_kms, values, np.nan, np.nan)
    # The paper's free Gaussian is far from linear in a faint bin, so its bins are not compared.
    influence = result.influence if recipe.fitting.propagates_noise else None
    # What each transition gives is reported once too. A bin takes only its interlopers from that.
    known = transition_notices(spectra.transitions)
    notices = tuple(notice for notice in result.notices if notice not in known)
    return BinResult(result.summary(), curves, notices, influence, result.used)


def _cuts(low: float, high: float, whole: Measurement) -> tuple[float, float]:
    """An edge beyond which no spectrum lies has cut nothing off."""
    peaks = whole.catalog.peak[whole.selection.ranked]
    return (low if low > peaks.min() else 0.0), (high if high < peaks.max() else np.inf)
