"""One tile: its share of the survey's average, and its sightlines."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from yplus_study.analysis.parts.adaptive import bin_numbers, noise_needed
from yplus_study.analysis.parts.bins import FITS_PER_WORKER, Bins
from yplus_study.analysis.parts.shared import Evidence, Placement, span_of
from yplus_study.analysis.parts.sightlines import (
    UNRELIABLE,
    Columns,
    Sightline,
    as_columns,
    fit_sightline,
)
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError
from yplus_study.core.parallel import parallel_map, start_workers
from yplus_study.core.progress import track, watched_by
from yplus_study.core.spectra import Spectra
from yplus_study.measurement.kept_fit import KeptFit, packed, unpacked
from yplus_study.measurement.pipeline import Prepared, add_up, add_up_and_identify, examine, weigh
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.preparation.noise.spatial import correlation_length
from yplus_study.settings.recipe import Recipe

#: A weaker correlation between two sightlines is not kept.
_LEAST_CORRELATION = 0.003
#: Spaxels on another cloud with more than this share of the signal make a line that is fitted.
_FEW_STRAYS = 0.12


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
    pairs = np.empty((0, 3))
    return TileResult(n_spectra, {}, sightlines, components, pairs, spaxels, [], Evidence.none())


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
    weighted, whole, other_line = add_up_and_identify(prepared, with_blends)
    if other_line:
        raise YPlusError(other_line.message())
    catalog, weight, correlation = weighted.catalog, weighted.weight, weighted.correlation
    prepared = prepared._replace(catalog=catalog)

    sums, everything = dict[str, AverageSums](), whole.selected
    needed = noise_needed(target_error, everything, everything.mean_fwhm_kms, recipe)
    length = correlation_length(spectra, weighted.selection.rows)

    owners, number = np.unique(np.append(-1, region), return_inverse=True)
    owners, number = owners[1:], number[1:] - 1
    diffuse = np.flatnonzero((region < 0) & (catalog.rms > 0))
    if weight[diffuse].any():
        found = bin_numbers(spectra, catalog, weight, diffuse, needed, length, beam_pixels)
        number[diffuse] = len(owners) + found
        owners = np.append(owners, np.full(found.max() + 1, -1))
    members = Bins(number, [""] * len(owners)).members()
    evidence = Evidence.none(span_of(everything, catalog.centre_kms[weight > 0]))

    used = np.zeros(len(weight), dtype=bool)

    def steps() -> Iterator[Callable[[], Sightline]]:
        for owner, rows in track(list(zip(owners, members, strict=True)), "Measuring sightlines"):
            usable = _without_strays(rows[weight[rows] > 0], catalog, weight, recipe)
            used[usable] = True
            with watched_by(None):
                sums_of_bin = _sums_of(prepared, usable, with_blends, correlation)
            if owner >= 0 and sums_of_bin is not None:
                sums[str(owner)] = sums_of_bin
            placement = Placement(evidence.span_kms, catalog.centre_kms[usable], weight[usable])
            yield partial(fit_sightline, sums_of_bin, recipe, placement)

    fits, noises = [], np.full(len(owners), np.inf)
    start_workers(len(owners) // FITS_PER_WORKER, __name__, "lmfit")
    for n, fit in enumerate(parallel_map(operator.call, steps())):
        if fit.linearised and not fit.row["flags"] & UNRELIABLE:
            evidence = evidence.including(fit.linearised, in_hii=bool(owners[n] >= 0))
            noises[n] = fit.linearised.line_noise
        fits.append(fit._replace(linearised=None))
    pairs = _shared_noise(spectra, catalog, weight, number, length)
    evidence = evidence.of_correlated_fits(noises, correlation_matrix(pairs, len(owners)))
    flagged = [n for n, fit in enumerate(fits) if fit.row["flags"] & UNRELIABLE]
    is_good = ~np.isin(number, flagged)
    known = everything if is_good[weight > 0].all() else None
    sums |= sums_for_average(prepared, is_good, recipe, correlation, known) or {
        "flagged": everything
    }

    # A sightline is where its signal comes from, or in the middle if it has none.
    signal = np.where(weight > 0, weight * catalog.peak, 1e-12 * weight.max())
    spaxels = {"sightline": number, "direction": directions, "signal": signal, "used": used}
    spaxels |= {"row": np.arange(len(number)), "to_lsr_kms": directions @ to_lsr_kms}
    spaxels["on_cloud"] = np.zeros_like(used) if catalog.on_cloud is None else catalog.on_cloud
    spaxels = {key: values[number >= 0] for key, values in spaxels.items()}
    sightlines, components = as_columns(fits)
    sightlines |= {
        "signal": np.array([signal[rows].sum() for rows in members]),
        "region": owners,
        "n_spaxels": np.array([len(rows) for rows in members]),
    }
    tables, kept_fits = (sightlines, components, pairs, spaxels), [fit.kept for fit in fits]
    return TileResult(len(spectra), sums, *tables, kept_fits, evidence)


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


def _without_strays(
    rows: IntArray, catalog: Catalog, weight: FloatArray, recipe: Recipe
) -> IntArray:
    """Leave out the few spaxels of a sightline whose strongest line is another cloud's.

    Aligned on that cloud, they put a copy of the main line where the fit does not expect one. If it
    is too faint to earn a component, the baseline rises over it and y+ reads low.
    """
    if not len(rows):
        return rows
    centre_kms, signal = catalog.centre_kms[rows], (weight * catalog.peak)[rows]
    usual = np.quantile(centre_kms, 0.5, weights=signal, method="inverted_cdf")
    is_stray = np.abs(centre_kms - usual) > recipe.nominal_fwhm_kms
    return rows[~is_stray] if signal[is_stray].sum() < _FEW_STRAYS * signal.sum() else rows


def correlation_matrix(pairs: FloatArray, size: int) -> Any:
    """Return rows of (index, index, correlation) as a sparse matrix, with 1 on its diagonal."""
    from scipy import sparse

    half = sparse.csr_array((pairs[:, 2], pairs[:, :2].T.astype(np.int64)), shape=(size, size))
    return half + half.T + sparse.eye_array(size)


def _shared_noise(
    spectra: Spectra, catalog: Catalog, weight: FloatArray, number: IntArray, length: float
) -> FloatArray:
    """Correlate sightlines as their weighted spaxels are, by a Gaussian of σ = ``length``."""
    from scipy import sparse

    if not length or not np.any(rows := (number >= 0) & (weight > 0)):
        return np.empty((0, 3))
    x, y = spectra.x[rows] - spectra.x.min(), spectra.y[rows] - spectra.y.min()
    nx, ny = int(x.max()) + 1, int(y.max()) + 1
    values, number = (weight * catalog.rms)[rows], number[rows]
    shape = number.max() + 1, nx * ny

    def smoothed(dx: int, dy: int) -> sparse.csr_array:
        """Each sightline's spaxels, convolved with the Gaussian along one axis."""
        total = sparse.csr_array(shape)
        for step in range(-int(4 * length), int(4 * length) + 1):
            to_x, to_y = x + step * dx, y + step * dy
            on = (to_x >= 0) & (to_x < nx) & (to_y >= 0) & (to_y < ny)
            shifted = sparse.csr_array((values[on], (number[on], (to_y * nx + to_x)[on])), shape)
            total += np.exp(-0.5 * (step / length) ** 2) * shifted
        return total

    covariance = smoothed(1, 0) @ smoothed(0, 1).T
    sigma, upper = np.sqrt(covariance.diagonal()), sparse.triu(covariance, 1, "coo")
    pairs = np.column_stack(
        [upper.row, upper.col, upper.data / sigma[upper.row] / sigma[upper.col]]
    )
    return np.asarray(pairs[pairs[:, 2] > _LEAST_CORRELATION])
