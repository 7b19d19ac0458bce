"""The catalogue of any line, in which every spectrum that has data takes part.

An integral is the mean of a whole field. So a spectrum that shows no clear line of its own is not
left out. It takes the velocities of the nearest spaxels that do, and the range of those says over
which channels it must be summed. Nothing about it is chosen by its own noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from yplus_study.core.arrays import (
    GAUSSIAN_SNR_CONSTANT,
    BoolArray,
    Float32Array,
    FloatArray,
    IntArray,
)
from yplus_study.core.catalog import Catalog, Origin
from yplus_study.core.spectra import Rows, Spectra, spread_sample
from yplus_study.preparation.decomposition.decompose import decompose
from yplus_study.settings.recipe import USUAL_MAX_FWHM_KMS, Recipe

#: Noise makes no line of this SNR, so a spectrum that has one may be aligned on it.
_SURE_SNR = 7.0
#: Noise seldom makes a peak or a trough of this SNR.
_LIKELY_SNR = 5.5
#: Weaker lines are real too if this share of the spectra have one.
_COMMON_SHARE = 0.25
#: A line that is nowhere seen is taken to lie further than this share of the band from its ends.
_EDGE_SHARE = 0.2
#: A line may be the first share of a long band wide, the second of a short one, and as wide as that
#: of the most massive galaxy.
_WIDEST_SHARES, _WIDEST_KMS = (0.4, 0.7), 1000.0
#: A bump that is this many times as wide as the usual line is baseline, unless it is the second
#: number of times as high as the rms.
_BASELINE_WIDTHS, _SURE_HEIGHT = 4.0, 3.0
#: The sign of a field's line is judged from this many spectra, and from as many of the brightest.
_SAMPLE = 100
#: A spaxel may have any velocity that occurs within this many times its distance from a known one.
_REACH = 3


@dataclass(frozen=True)
class _Negated:
    source: Rows

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        return -np.asarray(self.source[rows])


def decompose_any_line(spectra: Spectra, recipe: Recipe) -> Catalog:
    """`decompose` spectra whose line may have any width, and may be in absorption."""
    if recipe.max_fwhm_kms is None:
        band_kms = spectra.n_channels * float(np.median(spectra.step_kms))
        least, most = (share * band_kms for share in _WIDEST_SHARES)
        widest = min(max(USUAL_MAX_FWHM_KMS, least), most)
        if recipe.hydrogen_window:
            widest = max(2 * float(np.ptp(recipe.windows.hydrogen)), USUAL_MAX_FWHM_KMS)
        recipe = replace(recipe, max_fwhm_kms=min(float(widest), _WIDEST_KMS))
    emission = decompose(spectra, recipe)
    rows = np.union1d(
        spread_sample(np.arange(len(spectra)), _SAMPLE), _brightest(emission, spectra)
    )
    if _emission_over_absorption(spectra, rows, emission.rms) > 0:
        return emission
    absorption = decompose(replace(spectra, data=_Negated(spectra.data)), recipe)
    rows = np.union1d(rows, _brightest(absorption, spectra))
    if _emission_over_absorption(spectra, rows, emission.rms) >= 0:
        return emission
    return replace(absorption, in_absorption=np.ones(len(spectra), dtype=bool))


def _brightest(catalog: Catalog, spectra: Spectra) -> IntArray:
    return np.argsort(-_snr(catalog, spectra))[:_SAMPLE]


def _emission_over_absorption(spectra: Spectra, rows: IntArray, rms: FloatArray) -> float:
    """Return the summed squares of the SNRs of sure peaks in some rows, less those of troughs.

    A fit cannot tell, since the flanks of a trough pass for two broad lines. Here a run of channels
    is a peak only as far as it stands above the rest of the band on both of its sides.
    """
    if not len(rows := rows[rms[rows] > 0]):
        return 0.0
    values = spectra.read(rows) / rms[rows, None]
    values = np.nan_to_num(values - np.nanmedian(values, axis=1, keepdims=True), posinf=0, neginf=0)
    sums, n = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0))), spectra.n_channels
    best = np.zeros((2, len(rows)))
    for size in (2**k for k in range((n // 3).bit_length())):
        first = np.arange(1, n - size, max(size // 4, 1))
        end = first + size
        inside = (sums[:, end] - sums[:, first]) / size
        sides = [
            (inside - total / count) / np.sqrt(1 / size + 1 / count)
            for total, count in ((sums[:, first], first), (sums[:, -1:] - sums[:, end], n - end))
        ]
        best = np.maximum(best, [np.minimum(*sides).max(axis=1), -np.maximum(*sides).min(axis=1)])
    peaks, troughs = np.sum(np.maximum(best**2 - _LIKELY_SNR**2, 0), axis=1)
    return float(peaks - troughs)


def _snr(catalog: Catalog, spectra: Spectra) -> FloatArray:
    """Return each line's SNR, without the share of it that a straight baseline could explain."""
    assert catalog.resolution_kms is not None
    channels = catalog.fwhm_kms / catalog.resolution_kms
    half_kms = spectra.n_channels * spectra.step_kms / 2
    room_kms = half_kms - np.abs(catalog.centre_kms - spectra.start_kms - half_kms)
    channels *= np.maximum(1 - catalog.fwhm_kms / np.maximum(room_kms, spectra.step_kms), 0.02)
    return np.nan_to_num(GAUSSIAN_SNR_CONSTANT * catalog.peak / catalog.rms * np.sqrt(channels))


def has_sure_line(catalog: Catalog, spectra: Spectra) -> BoolArray:
    """Mark the spectra whose centroid is that of a real line."""
    is_sure = catalog.usable(None)
    if catalog.origin is not Origin.DECOMPOSITION or not is_sure.any():
        return is_sure
    snr = _snr(catalog, spectra)
    usual = np.quantile(
        catalog.fwhm_kms[is_sure], 0.5, weights=snr[is_sure] ** 2, method="inverted_cdf"
    )
    is_baseline = (catalog.fwhm_kms > _BASELINE_WIDTHS * usual) & (
        catalog.peak < _SURE_HEIGHT * catalog.rms
    )
    return np.asarray(is_sure & (snr > _SURE_SNR) & ~is_baseline)


def with_every_spectrum(catalog: Catalog, spectra: Spectra, recipe: Recipe) -> Catalog:
    """Give a velocity, and the doubt about it, to each spectrum that has data but no sure line."""
    is_sure, has_data = has_sure_line(catalog, spectra), catalog.rms > 0
    if not is_sure.any() and has_data.any():
        if line := _line_of_the_mean(spectra, np.flatnonzero(has_data), recipe):
            return _alike(line, catalog)
        is_sure = catalog.usable(None)
        if is_sure.sum() < _COMMON_SHARE * has_data.sum():
            return _alike(_no_line(spectra, recipe), catalog)
    if not (is_unknown := has_data & ~is_sure).any():
        return catalog
    low, high = _velocities_around(np.where(is_sure, catalog.centre_kms, np.nan), spectra)
    return replace(
        catalog,
        # Its line is fainter than any that is known, which matters only to a weighting.
        peak=np.where(is_unknown, np.quantile(catalog.peak[is_sure], 0.05) / 3, catalog.peak),
        centre_kms=np.where(is_unknown, (low + high) / 2, catalog.centre_kms),
        fwhm_kms=np.where(is_unknown, np.median(catalog.fwhm_kms[is_sure]), catalog.fwhm_kms),
        n_components=np.where(is_unknown, 1, catalog.n_components),
        from_neighbours=is_unknown,
        doubt_kms=np.where(is_unknown, (high - low) / 2, 0.0),
    )


def _velocities_around(known_kms: FloatArray, spectra: Spectra) -> tuple[FloatArray, FloatArray]:
    """Return the lowest and the highest of the known velocities around each spectrum.

    In a list, and far from any known velocity, that is the range of the whole field.
    """
    from scipy.ndimage import distance_transform_cdt, minimum_filter

    ends = np.nanquantile(known_kms, [0.002, 0.998])
    found = np.tile(ends * [1, -1], (len(known_kms), 1)).T
    if np.ptp(spectra.x) and np.ptp(spectra.y):
        x, y, is_known = (
            spectra.x - spectra.x.min(),
            spectra.y - spectra.y.min(),
            known_kms > -np.inf,
        )
        images = np.full((2, y.max() + 1, x.max() + 1), np.inf)
        images[:, y[is_known], x[is_known]] = np.outer([1, -1], known_kms[is_known].clip(*ends))
        distance = distance_transform_cdt(np.isinf(images[0]))[y, x]
        reach = 2 ** np.ceil(np.log2(np.maximum(distance, 1))).astype(int)
        for pixels in np.unique(reach[~is_known]):
            around = minimum_filter(images, 2 * _REACH * pixels + 1, mode="nearest", axes=(1, 2))
            found[:, reach == pixels] = around[:, y, x][:, reach == pixels]
    return found[0], -found[1]


def _line_of_the_mean(spectra: Spectra, rows: IntArray, recipe: Recipe) -> Catalog | None:
    """Return for each spectrum the line that the plain mean of some rows shows, if it has one."""
    if len(rows) < 2 or np.ptp(spectra.start_kms[rows]) or np.ptp(spectra.step_kms[rows]):
        return None
    total, count = np.zeros((2, spectra.n_channels))
    for _, block in spectra.blocks(rows, "Seeking the line in the mean"):
        total += np.nansum(block - np.nanmedian(block, axis=1, keepdims=True), axis=0)
        count += np.isfinite(block).sum(axis=0)
    mean = total / np.where(2 * count > count.max(), count, np.nan)
    line = decompose_any_line(replace(spectra.view(rows[:1]), data=mean[None].astype("f4")), recipe)
    return line.take(np.zeros(len(spectra), dtype=np.int64)) if line.n_components[0] else None


def _no_line(spectra: Spectra, recipe: Recipe) -> Catalog:
    """Return a line that stands for any which could hide in the middle of each spectrum's band."""
    low, high = spectra.start_kms, spectra.start_kms + (spectra.n_channels - 1) * spectra.step_kms
    low, high = np.array([low, high]) + _EDGE_SHARE * np.outer([1, -1], high - low)
    if recipe.search_kms:
        low, high = np.outer(recipe.search_kms, np.ones(len(spectra)))
    ones = np.ones(len(spectra))
    fwhm_kms, counts = np.minimum((high - low) / 2.4, _WIDEST_KMS), ones.astype(np.int64)
    return Catalog(ones, (low + high) / 2, fwhm_kms, ones, counts, origin=Origin.DECOMPOSITION)


def _alike(line: Catalog, catalog: Catalog) -> Catalog:
    """Put a line that no one spectrum shows in place of those of a catalogue."""
    return replace(
        line,
        rms=catalog.rms,
        resolution_kms=catalog.resolution_kms,
        from_neighbours=catalog.rms > 0,
        notices=catalog.notices,
    )
