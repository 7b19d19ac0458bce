"""Dividing a field's spectra into bins, and making the same average and fit in each.

The sightlines of a survey are the bins of its tiles.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.analysis.integrals import FurtherInputs, further_integrals, with_window_of
from yplus_study.analysis.parts.shared import Placement, span_of
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import BIN_FAILED
from yplus_study.core.notices import Notice, notices_summary
from yplus_study.core.parallel import parallel_map, start_workers
from yplus_study.core.progress import track, watched_by
from yplus_study.core.spectra import BLOCK_VALUES, Spectra
from yplus_study.fitting.calibrated.linearised import Linearised
from yplus_study.measurement.kept_fit import KeptFit
from yplus_study.measurement.pipeline import Prepared, measure_prepared
from yplus_study.measurement.result import FittedAverage, Measurement
from yplus_study.measurement.transitions.agreement import transition_notices
from yplus_study.preparation.cleaning.clean import clean
from yplus_study.preparation.field.findings import FieldFindings
from yplus_study.preparation.field.stripes import Stripes
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.settings.recipe import Recipe

GAS_COLUMNS = (
    *("electron_temperature_k", "electron_temperature_err_k"),
    *("velocity_kms", "fwhm_kms", "lorentz_fwhm_kms"),
)
#: A worker takes as long to start as this many fits.
FITS_PER_WORKER = 24
#: Spaxels on another cloud with more than this share of the signal make a line that is fitted.
_FEW_STRAYS = 0.12


@dataclass(frozen=True)
class Bins:
    """Each spectrum's bin number, negative outside every bin, and each bin's name.

    Classes also have the ``quantity`` that they divide, its ``values`` for each spectrum and the
    ``edges`` between them, in some ``unit``. ``by_peak`` says that the quantity is the catalogue's
    peak.
    """

    number: IntArray
    names: Sequence[str]
    quantity: str = ""
    values: FloatArray | None = None
    edges: FloatArray | None = None
    by_peak: bool = False
    unit: str = ""

    def members(self) -> list[IntArray]:
        """The rows of each bin."""
        order = np.argsort(self.number, kind="stable")
        starts = np.searchsorted(self.number[order], np.arange(len(self.names) + 1))
        return [order[first:last] for first, last in pairwise(starts)]


def class_bins(
    quantity: str, values: FloatArray, edges: FloatArray, *, by_peak: bool = False
) -> Bins:
    """Classes ``edges[i] ≤ value < edges[i + 1]``. The last includes its upper edge."""
    number = np.minimum(np.searchsorted(edges, values, side="right") - 1, len(edges) - 2)
    number[~(values <= edges[-1])] = -1
    names = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(edges)]
    return Bins(number, names, quantity, values, edges, by_peak)


def balanced_edges(values: FloatArray, snr: FloatArray, n_bins: int) -> FloatArray:
    """Choose edges that give each class an equal share of the summed SNR.

    That is a compromise between classes with equal numbers of spectra and with equal errors.
    """
    known = np.isfinite(values) & (snr > 0)
    order = np.argsort(values[known])
    share = np.cumsum(snr[known][order])
    inner = np.interp(np.arange(1, n_bins) / n_bins, share / share[-1], values[known][order])
    edges = np.unique([values[known].min(), *inner, values[known].max()])
    return edges if len(edges) > 1 else np.repeat(edges, 2)


def region_owners(regions: Sequence[tuple[str, IntArray]], n_spectra: int) -> IntArray:
    """Return the index of each spectrum's region, or −1. Of several, the smallest wins."""
    owner = np.full(n_spectra, -1)
    for i in sorted(range(len(regions)), key=lambda i: -len(regions[i][1])):
        owner[regions[i][1]] = i
    return owner


def region_bins(regions: Sequence[tuple[str, IntArray]], rows: IntArray, n_spectra: int) -> Bins:
    """Make a bin of each region that holds any of these rows of an observation."""
    owner = region_owners(regions, n_spectra)[rows]
    present = np.unique(owner[owner >= 0])
    number = np.where(owner >= 0, np.searchsorted(present, owner), -1)
    return Bins(number, [regions[i][0] for i in present])


@dataclass(frozen=True)
class BinResult:
    """What is kept of a bin's measurement. If there is none, its one notice says why.

    ``used`` marks those of the bin's spectra that were averaged.
    """

    summary: dict[str, Any]
    curves: dict[str, Float32Array]
    notices: tuple[Notice, ...]
    influence: Influence | None = None
    used: BoolArray | None = None
    linearised: Linearised | None = None
    sums: AverageSums | None = None

    @classmethod
    def of(cls, fitted: FittedAverage, placement: Placement, **numbers: Any) -> Self:
        """Keep a fit, with any further ``numbers`` in its summary."""
        # The paper's free Gaussian is far from linear in a faint bin, so its bins are not compared.
        is_linear = fitted.recipe.fitting.propagates_noise and fitted.fit.ratio
        kept = KeptFit.of(fitted, fitted.summary() | numbers)
        influence, linearised = (
            fitted.influence if is_linear else None,
            placement.linearised(fitted.fit),
        )
        return cls(*kept, fitted.notices, influence, None, linearised, fitted.sums)

    @classmethod
    def failed(cls, reason: object) -> Self:
        return cls({}, {}, (BIN_FAILED(error=str(reason)),))

    def kept(self, names: LineNames) -> KeptFit:
        """Return the fit as it is stored, with its notices in words."""
        return KeptFit(self.summary | notices_summary(self.notices, names), self.curves)

    @property
    def gas(self) -> dict[str, float]:
        """The temperature, and the velocity and the widths of the first component, or NaN."""
        found = self.summary | self.summary.get("hydrogen", {})
        values = {key: found.get(key) for key in GAS_COLUMNS}
        if found.get("centre_kms") is not None:
            values["velocity_kms"] = found["velocity_kms"] + found["centre_kms"]
        return {key: math.nan if value is None else value for key, value in values.items()}


@dataclass(frozen=True)
class BinnedField:
    """The result of each bin, with the weight of each spectrum and the stripes of the field.

    ``span_kms`` is that of the baseline which the bins share.
    """

    bins: Bins
    velocity_kms: FloatArray
    results: list[BinResult]
    weight: FloatArray
    stripes: tuple[Stripes, ...]
    span_kms: tuple[float, float]
    nominal_fwhm_kms: float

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


def fit_parts(
    spectra: Spectra,
    whole: Measurement,
    bins: Bins,
    further: FurtherInputs | None = None,
    n_with_sums: int = 0,
    *,
    guides_width: bool = True,
) -> BinnedField:
    """Measure each bin with the recipe, the catalogue and the findings of the whole field.

    The first ``n_with_sums`` bins keep their sums, so that those of other tiles can be added.

    If the field ``guides_width``, it sets each bin's prior on helium's width, without which the
    bins of a map read high. A survey measures that width from all its tiles together instead. One
    tile's own would move all its sightlines at once, and so scatter the gradient.
    """
    # What was cleaned away is reported once, for the whole field.
    spectra = replace(clean(spectra, whole.recipe), flags=replace(whole.flags, notices=()))
    spectra, shares, members = spectra.portable(), whole.signal_shares, bins.members()
    span_kms = span_of(whole.sums, whole.catalog.centre_kms[whole.weight > 0])
    recipe, velocity_kms = whole.recipe, whole.average.velocity_kms
    findings = replace(whole.findings, background=whole.continuum.background)
    # The continuum under the whole field's average is not that of any part.
    of_parts = replace(recipe, recognise=False, target_error=None, continuum=None)
    common = _Common(of_parts, whole.correlation, findings, span_kms)

    def steps() -> Iterator[Callable[[], BinResult]]:
        for n, every in track(list(enumerate(members)), "Fitting"):
            rows = every[is_kept := ~_strays(every, whole)]
            catalog = whole.catalog.take(rows)
            if bins.by_peak and bins.edges is not None:
                cuts = _cuts(bins.edges[n], bins.edges[n + 1], whole)
                catalog = replace(catalog, peak_range=cuts)
            # A bin's own helium must not count twice, so the rest of the field guides its width.
            rest = float(1 - shares[rows].sum())
            widening = whole.fit.helium_widening * rest if guides_width else 0.0
            with watched_by(None):
                part = spectra.take(rows) if len(rows) else None
                beside = further.take(rows) if further and len(rows) else FurtherInputs()
            step = partial(_measure_bin, part, catalog, beside, common, widening, is_kept)
            # A bin that is too large to be sent is measured here, and only its result is.
            is_large = len(rows) * spectra.n_channels >= BLOCK_VALUES or spectra.layers
            yield partial(replace, step()) if is_large else step

    start_workers(len(members) // FITS_PER_WORKER, __name__, "lmfit")
    results = [
        result if n < n_with_sums else replace(result, sums=None)
        for n, result in enumerate(parallel_map(operator.call, steps()))
    ]
    stripes, width = whole.findings.stripes, recipe.nominal_fwhm_kms
    return BinnedField(bins, velocity_kms, results, whole.weight, stripes, span_kms, width)


class _Common(NamedTuple):
    """What every bin takes from the measurement of the whole field."""

    recipe: Recipe
    correlation: ChannelCorrelation
    findings: FieldFindings
    span_kms: tuple[float, float]


def _measure_bin(
    spectra: Spectra | None,
    catalog: Catalog,
    further: FurtherInputs,
    whole: _Common,
    widening: float,
    is_kept: BoolArray,
) -> BinResult:
    try:
        if spectra is None:
            raise YPlusError("The bin holds no spectrum.")
        part = Prepared(spectra, catalog, whole.findings)
        with watched_by(None):
            recipe = with_window_of(further.tracer, whole.recipe)
            result = measure_prepared(part, recipe, whole.correlation, helium_widening=widening)
            numbers, doubts = further_integrals(spectra, result, further, recipe)
    except YPlusError as error:
        return BinResult.failed(error)
    # What each transition gives is reported once too. A bin takes only its interlopers from that.
    known = transition_notices(spectra.transitions)
    notices = tuple(notice for notice in (*result.notices, *doubts) if notice not in known)
    placement = Placement(
        whole.span_kms, catalog.centre_kms[result.used], result.weight[result.used]
    )
    used = is_kept.copy()
    used[is_kept] = result.used
    return replace(BinResult.of(result, placement, **numbers), notices=notices, used=used)


def _strays(rows: IntArray, whole: Measurement) -> BoolArray:
    """Mark the few spaxels of a bin whose strongest line is another cloud's.

    Aligned on that cloud, they put a copy of the main line where the fit does not expect one. If it
    is too faint to earn a component, the baseline rises over it and y+ reads low.
    """
    centre_kms = whole.catalog.centre_kms[rows]
    signal = np.nan_to_num(whole.weight[rows] * whole.catalog.peak[rows])
    if not (whole.recipe.fitting.models_blends and whole.recipe.quantity.is_ratio and signal.any()):
        return np.zeros(len(rows), dtype=bool)
    known = signal > 0
    usual = np.quantile(centre_kms[known], 0.5, weights=signal[known], method="inverted_cdf")
    is_stray = np.abs(centre_kms - usual) > whole.recipe.nominal_fwhm_kms
    return np.asarray(is_stray & (signal[is_stray].sum() < _FEW_STRAYS * signal.sum()))


def _cuts(low: float, high: float, whole: Measurement) -> tuple[float, float]:
    """An edge beyond which no spectrum lies has cut nothing off."""
    peaks = whole.catalog.peak[whole.selection.ranked]
    return (low if low > peaks.min() else 0.0), (high if high < peaks.max() else np.inf)
