"""One tile or one pointing: its share of the survey's average, and its sightlines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from yplus_study.analysis.parts.adaptive import bin_numbers, noise_needed
from yplus_study.analysis.parts.bins import BinnedField, BinResult, Bins, fit_parts
from yplus_study.analysis.parts.shared import Evidence, Placement, span_of
from yplus_study.analysis.parts.sightlines import (
    UNRELIABLE,
    Columns,
    as_columns,
    sightline_of,
)
from yplus_study.analysis.parts.variation import shared_noise
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import NOT_RECOMBINATION_LINE
from yplus_study.measurement.kept_fit import KeptFit, packed, unpacked
from yplus_study.measurement.pipeline import (
    Prepared,
    add_up,
    examine,
    measure_as_fitted,
    measure_prepared,
    weigh,
)
from yplus_study.measurement.result import Measurement
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.preparation.noise.spatial import correlation_length
from yplus_study.settings.recipe import Recipe

_NO_PAIRS = np.empty((0, 3))


@dataclass(frozen=True)
class TileResult:
    """What a tile adds to a survey.

    Attributes
    ----------
    sums : dict
        Those of `sums_for_average`, and those of each H II region under its number.
    sightlines, components : dict
        The tile's rows of the two catalogues. A sightline's ``region`` is −1 in diffuse gas.
    pairs : ndarray
        Rows of (sightline, sightline, the correlation of their noise).
    spaxels : dict
        For each spaxel of a sightline: the number of that, its ``row`` in the tile, its
        ``direction`` as a Galactic unit vector, the ``signal`` that it adds, and whether it was
        ``used`` or lay ``on_cloud``. ``to_lsr_kms`` brings its velocities to the LSR.
    fits : list of KeptFit
        The fit of each sightline.
    evidence : Evidence
        What the sightlines show of the baseline that they share.
    """

    n_spectra: int
    sums: dict[str, AverageSums]
    sightlines: Columns
    components: Columns
    pairs: FloatArray
    spaxels: Columns
    fits: list[KeptFit]
    evidence: Evidence

    def as_arrays(self) -> dict[str, Any]:
        """Return all of it as plain arrays, for the cache."""
        groups = {key: getattr(self, key) for key in ("sightlines", "components", "spaxels")}
        groups |= {"evidence": vars(self.evidence), "fits": packed(self.fits)}
        groups |= {f"sums.{name}": sums.as_arrays() for name, sums in self.sums.items()}
        arrays = {f"{group}/{name}": x for group, of in groups.items() for name, x in of.items()}
        return arrays | {"n_spectra": self.n_spectra, "pairs": self.pairs}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Undo `as_arrays`."""
        groups: dict[str, dict[str, Any]] = {}
        for name, values in arrays.items():
            group, _, column = name.rpartition("/")
            groups.setdefault(group, {})[column] = values
        sums = {
            group.removeprefix("sums."): AverageSums.from_arrays(of_sums)
            for group, of_sums in groups.items()
            if group.startswith("sums.")
        }
        return cls(
            n_spectra=int(arrays["n_spectra"]),
            sums=sums,
            pairs=arrays["pairs"],
            fits=unpacked(groups["fits"]),
            evidence=Evidence(**groups["evidence"]),
            **{key: groups[key] for key in ("sightlines", "components", "spaxels")},
        )


def empty_tile(n_spectra: int) -> TileResult:
    """Return the result of a tile that has no usable spectrum."""
    sightlines, components = as_columns([])
    sightlines |= dict.fromkeys(("region", "n_spaxels", "signal"), np.empty(0))
    spaxels = {"sightline": np.empty(0, int), "direction": np.empty((0, 3)), "signal": np.empty(0)}
    spaxels |= {"row": np.empty(0, int), "to_lsr_kms": np.empty(0)}
    spaxels |= dict.fromkeys(("used", "on_cloud"), np.empty(0, bool))
    return TileResult(
        n_spectra, {}, sightlines, components, _NO_PAIRS, spaxels, [], Evidence.none()
    )


def measure_tile(
    prepared: Prepared,
    directions: FloatArray,
    region: IntArray,
    recipe: Recipe,
    target_error: float,
    beam_pixels: float = 1.0,
    to_lsr_kms: Sequence[float] = (0.0, 0.0, 0.0),
) -> TileResult:
    """Divide the spaxels of a tile into sightlines, and fit each.

    Parameters
    ----------
    prepared : Prepared
        The spaxels that belong to this tile and to no other.
    directions : ndarray
        Each one's position, as a unit vector in Galactic coordinates.
    region : ndarray
        The number of the H II region that each lies in, or −1.
    recipe : Recipe
        The settings. Sightlines keep blended spaxels whatever ``max_components`` is.
    target_error, beam_pixels : float
        The error that bins of diffuse gas aim for, and their least size.
    to_lsr_kms : sequence of float
        The motion of the tile's standard of rest against the LSR, along the Galactic axes. It is
        NaN if that is not known.
    """
    prepared = examine(prepared, recipe)
    spectra, with_blends = prepared.spectra, replace(recipe, max_components=None)
    if not prepared.catalog.usable(None).any():
        return empty_tile(len(spectra))
    whole = measure_as_fitted(prepared, replace(with_blends, target_error=None))
    other_line = [x.message(whole.names) for x in whole.notices if x.kind == NOT_RECOMBINATION_LINE]
    require(not other_line, " ".join(other_line))
    catalog, weight = whole.catalog, whole.weight
    needed = noise_needed(target_error, whole.sums, whole.sums.mean_fwhm_kms, recipe)
    length = correlation_length(spectra, whole.selection.rows)

    owners, number = np.unique(np.append(-1, region), return_inverse=True)
    owners, number = owners[1:], number[1:] - 1
    diffuse = np.flatnonzero((region < 0) & (catalog.rms > 0))
    if weight[diffuse].any():
        found = bin_numbers(spectra, catalog, weight, diffuse, needed, length, beam_pixels)
        number[diffuse] = len(owners) + found
        owners = np.append(owners, np.full(found.max() + 1, -1))
    bins, n_regions = Bins(number, [""] * len(owners)), int(np.sum(owners >= 0))
    binned = fit_parts(spectra, whole, bins, None, n_regions, guides_width=False)
    spaxels = {"sightline": number, "direction": directions, "used": binned.used}
    tile = _tile_of(binned, whole, owners, spaxels, to_lsr_kms, shared_noise(binned, spectra)[1])
    is_good = ~np.isin(number, np.flatnonzero(tile.sightlines["flags"].astype(int) & UNRELIABLE))
    known = whole.sums if is_good[weight > 0].all() else None
    sums = sums_for_average(
        prepared._replace(catalog=catalog), is_good, recipe, whole.correlation, known
    )
    of_regions = {str(n): x.sums for n, x in zip(owners, binned.results, strict=True) if x.sums}
    return replace(tile, sums=of_regions | (sums or {"flagged": whole.sums}))


def measure_pointing(
    prepared: Prepared, direction: FloatArray, recipe: Recipe, to_lsr_kms: Sequence[float]
) -> TileResult:
    """Measure one source as a run on it alone would. It is a tile with one sightline."""
    whole = measure_prepared(prepared, recipe)
    centres, used = whole.catalog.centre_kms[whole.used], whole.used
    placement = Placement(span_kms := span_of(whole.sums, centres), centres, whole.weight[used])
    bins, result = Bins(np.zeros(len(used), dtype=np.int64), [""]), BinResult.of(whole, placement)
    binned = BinnedField(
        bins, whole.average.velocity_kms, [result], whole.weight, (), span_kms, 0.0
    )
    spaxels = {
        "sightline": bins.number,
        "direction": np.tile(direction, (len(used), 1)),
        "used": used,
    }
    tile = _tile_of(
        binned, whole, np.zeros(1, int), spaxels, to_lsr_kms, correlation_matrix(_NO_PAIRS, 1)
    )
    names = ["flagged"] if int(tile.sightlines["flags"][0]) & UNRELIABLE else ["all", "kept"]
    return replace(tile, sums=dict.fromkeys(names if whole.fit.components else (), whole.sums))


def failed_pointing(reason: object, direction: FloatArray) -> TileResult:
    """Return the row of a source that could not be measured."""
    tile, result = empty_tile(0), BinResult.failed(reason)
    sightlines = as_columns([sightline_of(result)])[0]
    sightlines |= {"region": np.zeros(1, int), "n_spaxels": np.zeros(1, int), "signal": np.ones(1)}
    # One spaxel that is not used holds its position.
    spaxels = {key: np.zeros(1, values.dtype) for key, values in tile.spaxels.items()}
    spaxels |= {"direction": direction[None], "signal": np.ones(1)}
    return replace(tile, sightlines=sightlines, spaxels=spaxels, fits=[result.kept(LineNames())])


def _tile_of(
    binned: BinnedField,
    whole: Measurement,
    owners: IntArray,
    spaxels: Columns,
    to_lsr_kms: Sequence[float],
    correlation: Any,
) -> TileResult:
    """Return the tables of some bins, whose noise has a sparse ``correlation``, with no sums."""
    from scipy import sparse

    rows, catalog, number = [*map(sightline_of, binned.results)], whole.catalog, binned.bins.number
    evidence, noises = Evidence.none(binned.span_kms), np.full(len(rows), np.inf)
    for n, result in enumerate(binned.results):
        if result.linearised and not rows[n].row["flags"] & UNRELIABLE:
            evidence = evidence.including(result.linearised, in_hii=bool(owners[n] >= 0))
            noises[n] = result.linearised.line_noise
    upper = sparse.triu(correlation, 1, "coo")
    pairs = np.column_stack([upper.row, upper.col, upper.data])
    # A sightline is where its signal comes from, or in the middle if it has none.
    signal = np.where(whole.weight > 0, whole.weight * catalog.peak, 1e-12 * whole.weight.max())
    shift = spaxels["direction"] @ to_lsr_kms if np.any(to_lsr_kms) else np.zeros(len(number))
    spaxels = spaxels | {"signal": signal, "row": np.arange(len(number)), "to_lsr_kms": shift}
    spaxels["on_cloud"] = (
        np.zeros(len(number), bool) if catalog.on_cloud is None else catalog.on_cloud
    )
    spaxels = {key: values[number >= 0] for key, values in spaxels.items()}
    sightlines, components = as_columns(rows)
    sightlines["signal"] = np.bincount(spaxels["sightline"], spaxels["signal"], len(rows))
    sightlines |= {
        "region": owners,
        "n_spaxels": np.bincount(spaxels["sightline"], None, len(rows)),
    }
    fits = [result.kept(whole.names) for result in binned.results]
    evidence = evidence.of_correlated_fits(noises, correlation)
    return TileResult(len(number), {}, sightlines, components, pairs, spaxels, fits, evidence)


def sums_for_average(
    prepared: Prepared,
    is_good: BoolArray,
    recipe: Recipe,
    correlation: ChannelCorrelation | None = None,
    known: AverageSums | None = None,
) -> dict[str, AverageSums]:
    """Add up the spaxels of a tile that are good enough for the survey's average.

    The result has the sums of ``all`` of them, which may be ``known`` already, and of those that
    are ``kept`` by ``catalog.max_components``. Either is missing if there are none.
    """
    rows, kept = (
        np.flatnonzero(is_good & prepared.catalog.usable(x)) for x in (None, recipe.component_limit)
    )
    of_all = known or _sums_of(prepared, rows, replace(recipe, max_components=None), correlation)
    of_kept = of_all if len(kept) == len(rows) else _sums_of(prepared, kept, recipe, correlation)
    return {name: sums for name, sums in (("all", of_all), ("kept", of_kept)) if sums}


def _sums_of(
    prepared: Prepared, rows: IntArray, recipe: Recipe, correlation: ChannelCorrelation | None
) -> AverageSums | None:
    return add_up(weigh(prepared.take(rows), recipe, correlation)).selected if len(rows) else None


def correlation_matrix(pairs: FloatArray, size: int) -> Any:
    """Return rows of (index, index, correlation) as a sparse matrix, with 1 on its diagonal."""
    from scipy import sparse

    half = sparse.csr_array((pairs[:, 2], pairs[:, :2].T.astype(np.int64)), shape=(size, size))
    return half + half.T + sparse.eye_array(size)
