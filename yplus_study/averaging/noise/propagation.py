"""The noise of an average, with all that its spectra share, and the noise under its lines.

Spectra that are shifted alike are averaged first, on their own channels. The covariance of these
group means over the line-free channels then holds every correlation between the spectra, whatever
its pattern on the sky. ``docs/errors.md`` has the derivation.

The lines are nearly Gaussian, so a few smooth shapes at each take them out, whatever their
strength.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import Average, accumulate
from yplus_study.averaging.baseline import in_windows, polynomial_basis
from yplus_study.core.arrays import (
    MAD_TO_SIGMA,
    BoolArray,
    Float32Array,
    FloatArray,
    IntArray,
    gaussian,
)
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import require
from yplus_study.core.spectra import spread_sample
from yplus_study.preparation.field.line_maps import height_filter
from yplus_study.preparation.noise.channels import (
    SAMPLE_SPECTRA,
    ChannelCorrelation,
    correlation_from_power,
    measure_correlation,
    second_difference,
)
from yplus_study.settings.recipe import Recipe

#: Shifts within this fraction of the hydrogen window count as alike.
_GROUP_WIDTH = 1 / 16
#: Doppler tracking makes channel widths differ in the fifth digit or so. Widths within one part
#: in this many count as one.
_STEP_CLASSES = 500
_MIN_SAMPLES = 12
#: With fewer line-free channels, the band beyond the windows helps to measure the correlation.
_ENOUGH_FOR_CORRELATION = 2000
#: The correlation at each lag can be measured if each spectrum has the first number of line-free
#: channels, and all of them together the second, times the width of the correlation.
#: Otherwise it is measured under the lines too, in up to the third number of spectra.
_ENOUGH_IN_EACH, _ENOUGH_IN_ALL, _MOST_UNDER_LINES = 200, 200, 24
#: With fewer independent samples in the baseline windows, the noise is measured under the lines
#: too.
_ENOUGH_FOR_VARIANCE = 150
#: There, a difference beyond this many σ is what is left of a line.
_CLIP = 4.0
#: The Gauss-Hermite functions at hydrogen, helium and carbon go up to these orders.
_ORDERS = (4, 1, 1)
#: The widths of helium, as a share of hydrogen's, and of carbon, in km/s.
_HELIUM_WIDTH, _CARBON_FWHM_KMS = 0.85, 7.0
#: The baseline is taken out up to the first order, and one more for each length of the second.
_LEAST_ORDER, _BASELINE_KMS = 1, 150.0


#: Any other line, dip or step is taken out if it is this many times as high as is typical for its
#: width, and more so if the band has room for few of that width. There are no more than the second.
_STANDS_OUT, _MOST_OTHERS = 4.5, 10


#: The shapes follow a real line to about this share of its peak.
_PROFILE_DOUBT = 0.01


@dataclass(frozen=True)
class Influence:
    """How the noise moves one fitted quantity.

    Attributes
    ----------
    noise
        (group, channel): samples of the noise of each group's mean. NaN outside the line-free
        channels.
    response
        (group, channel): change of the quantity per unit change of each group's mean, filtered so
        that it applies to noise that is independent between channels.
    step_kms
        Channel width of each group. Groups with different widths share no noise.
    """

    noise: Float32Array
    response: Float32Array
    step_kms: FloatArray

    @property
    def variance(self) -> float:
        return max(self.covariance(self), 0.0)

    def times(self, factor: float) -> "Influence":
        """Return the influence on a multiple of the quantity."""
        return Influence(self.noise, self.response * np.float32(factor), self.step_kms)

    @staticmethod
    def joined(parts: Sequence["Influence"]) -> "Influence":
        """Return the influence on the sum of some quantities, from spectra on the same channels."""
        return Influence(
            *(np.concatenate(x) for x in zip(*(vars(p).values() for p in parts), strict=True))
        )

    def covariance(self, other: "Influence") -> float:
        """Covariance with a quantity from the same, or another, average of the same spectra.

        Averages on other channels, such as those of other transitions, share no noise.
        """
        if self.noise.shape[1] != other.noise.shape[1]:
            return 0.0
        mine, theirs = np.isfinite(self.noise), np.isfinite(other.noise)
        shared = np.where(mine, self.noise, 0.0).astype(float) @ np.where(theirs, other.noise, 0).T
        shared /= np.maximum(mine.astype(float) @ theirs.T, 1)
        shared *= self.step_kms[:, None] == other.step_kms
        return float(np.sum(shared * (self.response.astype(float) @ other.response.T)))


@dataclass(frozen=True)
class NoiseModel:
    """The noise of one average.

    ``share`` is (group, channel): the part of the average that each group's mean makes up, on the
    group's own channels. These start at ``start_kms`` from hydrogen.
    """

    velocity_kms: FloatArray
    start_kms: FloatArray
    step_kms: FloatArray
    noise: Float32Array
    share: FloatArray
    correlation: ChannelCorrelation
    #: The degrees of freedom with which the variance on the scale of a line is known.
    dof: float

    def influence(self, gradient: FloatArray) -> Influence:
        """For a quantity that changes by ``gradient · δaverage``."""
        velocity = self.start_kms[:, None] + self.step_kms[:, None] * np.arange(self.share.shape[1])
        density = gradient / (self.velocity_kms[1] - self.velocity_kms[0])
        response = np.interp(velocity, self.velocity_kms, density, left=0, right=0)
        response *= self.share * self.step_kms[:, None]
        # Filtering by the root of the noise's power spectrum folds in the channel correlation.
        n = response.shape[1]
        lags = np.arange(1 - self.correlation.lag, self.correlation.lag)
        power = np.cos(2 * np.pi * np.outer(np.fft.rfftfreq(n), lags)) @ self.correlation.kernel
        if self.correlation.lag > 1:
            response = np.fft.irfft(np.fft.rfft(response) * np.sqrt(np.maximum(power, 0)), n)
        return Influence(self.noise, response.astype(np.float32), self.step_kms)

    @property
    def student_factor(self) -> float:
        """By how much a variance grows because the noise is itself uncertain, as in Student's t."""
        return max(self.dof, 3.0) / (max(self.dof, 3.0) - 2)

    def variance(self, gradient: FloatArray) -> float:
        """Variance of a quantity that changes by ``gradient · δaverage``."""
        return self.influence(gradient).variance

    def variance_inflation(self, average: Average, template: FloatArray) -> float:
        """Variance of the average on the scale of a line, over that of independent noise."""
        template = np.where(average.coverage > 0, template, 0.0)
        return self.variance(template) / float(np.nansum((template * average.rms) ** 2))


@dataclass(frozen=True)
class NoiseSums:
    """Sums over groups of spectra that are shifted alike, on the spectra's own channels.

    Attributes
    ----------
    keys : ndarray
        What the spectra of each group have in common: shift and coverage, and channel width as the
        imaginary part.
    totals : ndarray
        Σ w, Σ w × start and Σ w × step of each group, as (3, group).
    channels : ndarray
        Σ wS, Σ w and Σ w²σ² over the spectra with data, as (group, 3, channel).
    """

    keys: NDArray[np.complex128]
    totals: FloatArray
    channels: FloatArray

    def scaled(self, factor: float) -> "NoiseSums":
        """Return the sums of spectra whose noise is larger by a factor."""
        factors = np.array([factor, 1.0, factor**2])[:, None]
        return NoiseSums(self.keys, self.totals, self.channels * factors)

    def __add__(self, other: "NoiseSums") -> "NoiseSums":
        keys = np.union1d(self.keys, other.keys)
        totals = np.zeros((3, len(keys)))
        channels = np.zeros((len(keys), 3, max(self.channels.shape[2], other.channels.shape[2])))
        for part in (self, other):
            groups = np.searchsorted(keys, part.keys)
            totals[:, groups] += part.totals
            channels[groups, :, : part.channels.shape[2]] += part.channels
        return NoiseSums(keys, totals, channels)


def noise_adder(
    alignment: Alignment, rows: IntArray, weight: FloatArray, catalog: Catalog
) -> tuple[NoiseSums, Callable[[IntArray, Float32Array], None]]:
    """Return empty sums for `noise_model`, and the function that adds blocks of spectra to them.

    Give that to `sum_groups`. It passes over any spectrum that is not among ``rows``.
    """
    recipe = alignment.recipe
    start, step = alignment.axes(rows)
    width = _GROUP_WIDTH * (recipe.windows.hydrogen[1] - recipe.windows.hydrogen[0])
    step_class = np.round(np.log(step) * _STEP_CLASSES)
    # Spectra that lack helium are kept apart, so that the noise of the others is measured.
    lacks_helium = 0 if catalog.lacks_helium is None else catalog.lacks_helium[rows]
    cells = 2 * np.round(start / width) + lacks_helium + 1j * step_class
    keys, groups = np.unique(cells, return_inverse=True)
    terms = (np.bincount(groups, weight[rows] * term) for term in (1, start, step))
    totals = np.array([*terms], dtype=float)
    sums = np.zeros((len(keys), 3, alignment.spectra.n_channels))
    group_of = np.full(len(weight), -1)
    group_of[rows] = groups

    def add(some: IntArray, block: Float32Array) -> None:
        accumulate(block, group_of[some], weight[some], catalog.rms[some], sums)

    return NoiseSums(keys, totals, sums), add


def noise_model(
    sums: NoiseSums,
    average: Average,
    correlation: ChannelCorrelation,
    recipe: Recipe,
    line: tuple[float, float],
) -> NoiseModel:
    """Measure the noise of an average, in the baseline windows of the groups that make it up.

    If those windows are short, it is measured under the lines too. ``line`` is hydrogen's peak and
    FWHM.
    """
    total, weighted_start, weighted_step = sums.totals
    group_start, exact_step = weighted_start / total, weighted_step / total
    group_step = np.exp(sums.keys.imag / _STEP_CLASSES)
    # The rounded width must not move the line within its spectrum.
    group_start *= group_step / exact_step
    signal, cover, variance = np.moveaxis(sums.channels, 1, 0)
    velocity = group_start[:, None] + group_step[:, None] * np.arange(signal.shape[1])
    covered = cover > 0.5 * cover.max(axis=1, keepdims=True)
    line_free = in_windows(velocity, recipe.windows.baseline) & covered
    # Where part of a group is blank, the noise of its sum falls as the root of the rest's variance.
    largest = np.maximum(variance.max(axis=1, keepdims=True), 1e-300)
    scale = cover.max(axis=1, keepdims=True) * np.sqrt(variance / largest)
    is_short = (
        np.average(line_free.sum(axis=1), weights=total) < _ENOUGH_FOR_VARIANCE * correlation.width
    )
    lag, used = correlation.lag, line_free
    beside = np.isfinite(second_difference(np.where(line_free, 0.0, np.nan), lag)).sum(axis=1)
    has_no_room = np.average(beside, weights=total) < _MIN_SAMPLES and not recipe.quantity.is_ratio
    under_lines = has_no_room or (is_short and recipe.adapts_to_data)
    if under_lines:
        # A shorter lag leaves more samples, and less of the lines.
        lag = min(lag, math.ceil(0.7 * correlation.width))
        used = covered & (has_no_room | in_windows(velocity, [recipe.span_kms]))
    noise = second_difference(signal / np.where(used, cover, np.nan), lag)
    noise *= (cover / np.maximum(scale, 1e-300))[:, lag:-lag]
    # The correlation of the differences, which is 1 at zero if their channels are independent.
    taps = np.zeros(2 * lag + 1)
    taps[[0, lag, -1]] = -0.5, 1.0, -0.5
    shared = np.convolve(correlation.kernel, np.convolve(taps, taps) / 1.5)
    if under_lines:
        for group in range(len(noise)):
            shapes = second_difference(line_shapes(velocity[group], line[1], recipe), lag)
            doubt = profile_doubt(velocity[group, lag:-lag], *line)
            # With no other channel to be had, what is left of a bright line must count as noise.
            noise[group] = _without_lines(noise[group], shapes, doubt * (not has_no_room), shared)
    noise = np.pad(noise, ((0, 0), (lag, lag)), constant_values=np.nan)
    n_samples = np.average(np.isfinite(noise).sum(axis=1), weights=total)
    # Groups are taken to share all their noise, as those of a map largely do.
    variance_of_log = 2 * np.sum(shared**2) / shared.max() ** 2 / max(n_samples, 1.0)
    dof = 2 / (variance_of_log + correlation.doubt**2)
    require(
        n_samples >= (_MIN_SAMPLES / 2 if under_lines else _MIN_SAMPLES),
        "baseline.windows hold too few channels to measure the noise on. Widen them.",
    )
    everyone = np.interp(velocity, average.velocity_kms, average.coverage) * total.sum()
    share = scale / np.maximum(np.maximum(everyone, cover), 1e-300)
    return NoiseModel(
        average.velocity_kms,
        group_start,
        group_step,
        noise.astype(np.float32),
        share,
        correlation,
        dof,
    )


def _without_lines(
    differences: FloatArray, shapes: FloatArray, doubt: FloatArray, shared: FloatArray
) -> FloatArray:
    """Take some shapes out of second differences, and scale the rest to the noise of a channel.

    A channel is left out if what the shapes may miss there, ``doubt``, is well above the noise.
    """
    is_kept = np.isfinite(differences)
    for _ in range(2):
        basis, known = orthonormal(shapes * is_kept), np.where(is_kept, differences, 0.0)
        rest = np.where(is_kept, known - basis @ known @ basis, np.nan)
        if is_kept.sum() <= len(basis) + 2:
            return np.full(len(rest), np.nan)
        limit = _CLIP * MAD_TO_SIGMA * np.nanquantile(np.abs(rest), 0.55)
        is_kept &= (np.abs(rest) <= limit) & (doubt <= limit)
    middle = len(shared) // 2
    taken = sum(row @ np.convolve(row, shared)[middle:-middle] for row in basis)
    left = shared[middle] - taken / np.isfinite(rest).sum()
    return np.asarray(rest / math.sqrt(max(left, 0.1 * shared[middle])))


def line_free_correlation(
    alignment: Alignment, catalog: Catalog, rows: IntArray, recipe: Recipe
) -> ChannelCorrelation:
    """The correlation between channels, in the baseline windows of a sample of the rows."""
    sample = spread_sample(rows, SAMPLE_SPECTRA)
    velocity = alignment.spectra.velocities_kms(sample) - alignment.centre_kms[sample, None]
    line_free = in_windows(velocity, recipe.windows.baseline)
    if line_free.sum() < _ENOUGH_FOR_CORRELATION:
        line_free |= (velocity < recipe.span_kms[0]) | (velocity > recipe.span_kms[1])
    values = alignment.spectra.read(sample).astype(float)
    found = measure_correlation(np.where(line_free, values, np.nan), recipe.adapts_to_data)
    counts = np.sum(line_free & np.isfinite(values), axis=1)
    is_short = counts.max() < _ENOUGH_IN_EACH or counts.sum() < _ENOUGH_IN_ALL * found.width
    if is_short and recipe.adapts_to_data:
        few = spread_sample(np.arange(len(sample)), _MOST_UNDER_LINES)
        return correlation_under_lines(
            values[few], velocity[few], catalog.take(sample[few]), recipe
        )
    return found


def profile_doubt(velocity_kms: FloatArray, peak: float, fwhm_kms: float) -> FloatArray:
    """Return how much of a line `line_shapes` may leave behind in each channel."""
    return gaussian(velocity_kms, _PROFILE_DOUBT * peak, 0.0, 1.5 * fwhm_kms)


def _hermite_shapes(velocity_kms: FloatArray, centre: float, fwhm: float, order: int) -> FloatArray:
    widths = np.clip((velocity_kms - centre) / fwhm, -4, 4)
    return np.array([gaussian(widths, 1.0, 0.0, 1.0) * widths**n for n in range(order + 1)])


def _standing_out(residual: FloatArray, has_data: BoolArray) -> tuple[int, float] | None:
    """Return the channel and the width in channels of what stands out most, if anything does."""
    best, found, width = 1.0, None, 2.0
    while 6 * width < has_data.sum():
        offsets = np.arange(-round(1.5 * width), round(1.5 * width) + 1, dtype=float)
        height = np.abs(np.convolve(residual, height_filter(offsets, width), "same")) * has_data
        needed = _STANDS_OUT * (1 + 3 * width / has_data.sum()) * MAD_TO_SIGMA
        if (excess := height.max() / max(needed * np.median(height[has_data]), 1e-300)) > best:
            best, found = excess, (int(np.argmax(height)), width)
        width *= 2
    return found


def line_shapes(velocity_kms: FloatArray, fwhm_kms: float, recipe: Recipe) -> FloatArray:
    """Return shapes whose sums can follow the lines, as (shape, channel)."""
    step = float(velocity_kms[1] - velocity_kms[0])
    lines = [(0.0, fwhm_kms), (recipe.helium_offset_kms, _HELIUM_WIDTH * fwhm_kms)]
    if recipe.carbon_offset_kms is not None:
        lines.append((recipe.carbon_offset_kms, math.hypot(_CARBON_FWHM_KMS, step)))
    orders = zip(lines, _ORDERS, strict=False)
    return np.vstack([_hermite_shapes(velocity_kms, *line, order) for line, order in orders])


def orthonormal(shapes: FloatArray) -> FloatArray:
    """Return orthonormal rows that span some shapes, without those that lie out of the band."""
    _, sizes, rows = np.linalg.svd(shapes, full_matrices=False)
    return np.asarray(rows[sizes > 1e-4 * sizes.max(initial=0)], dtype=float)


def correlation_under_lines(
    values: FloatArray, velocity_kms: FloatArray, lines: Catalog, recipe: Recipe
) -> ChannelCorrelation:
    """Measure the correlation over the whole band of a few (spectrum, channel) values."""
    residuals = np.zeros(values.shape)
    removed = np.ones((len(values), values.shape[1] // 2 + 1))
    for row, (spectrum, velocity) in enumerate(zip(values, velocity_kms, strict=True)):
        has_data = np.isfinite(spectrum)
        order = _LEAST_ORDER + round(np.ptp(velocity) / max(_BASELINE_KMS, 4 * lines.fwhm_kms[row]))
        baseline = polynomial_basis(len(velocity), min(order, len(velocity) // 8)).T
        shapes = np.vstack([line_shapes(velocity, lines.fwhm_kms[row], recipe), baseline])
        known, channels = np.where(has_data, spectrum, 0.0), np.arange(len(spectrum), dtype=float)
        for _ in range(_MOST_OTHERS + 1):
            basis = orthonormal(shapes * has_data)
            residual = known - basis @ known @ basis
            if 3 * len(basis) > has_data.sum() or not (other := _standing_out(residual, has_data)):
                break
            shapes = np.vstack([shapes, _hermite_shapes(channels, *other, _ORDERS[0])])
        if residual.any():
            doubt = profile_doubt(velocity, lines.peak[row] / lines.rms[row], lines.fwhm_kms[row])
            trust = has_data / np.hypot(1, doubt)
            residuals[row] = trust * residual / lines.rms[row] / math.sqrt(np.mean(trust**2))
            removed[row] = np.sum(np.abs(np.fft.rfft(basis)) ** 2, axis=0) / has_data.sum()
    fwhm_channels = np.median(lines.fwhm_kms / (velocity_kms[:, 1] - velocity_kms[:, 0]))
    return correlation_from_power(residuals, removed, math.ceil(fwhm_channels))
