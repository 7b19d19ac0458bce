"""The compiled decomposition of one spectrum into Gaussians.

A component is a row of (peak, centre, σ), with the last two in channels. Compiled code has no
names for columns, so they go by position here. Components are added one at a time. Each is
fitted with its neighbours and a local straight line, and is kept if χ² falls enough.
"""

import math
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import FWHM_PER_SIGMA, Float32Array, FloatArray
from yplus_study.core.kernels import allocating, dot, inner, kernel
from yplus_study.preparation.decomposition.gaussians import bell, fit_gaussians, straight_line_chi2
from yplus_study.preparation.decomposition.line_search import best_candidate

#: A line is fitted, with its local baseline, over this many FWHM to each side.
FIT_REACH_FWHM = 3.0
#: Room for two or three hydrogen components, each with its helium or a wing.
MAX_GAUSSIANS = 8
#: In channels. A narrower Gaussian falls between the channels, and its width cannot be fitted.
_MIN_SIGMA = 0.5
#: A Gaussian that ends at the least width is a spike in one channel.
SPIKE_SIGMA = 1.02 * _MIN_SIGMA
#: The fall in χ² that keeps a Gaussian in the model. It is 4.2σ, which the best of a few hundred
#: places in pure noise seldom reaches. To count as a line, a Gaussian must also pass min_snr.
_MIN_GAIN = 18.0
#: Once a line is found, a rejected candidate that only just cleared its bar ends the search. Those
#: behind it are fainter still. On synthetic spectra, they changed up to 1 count in 3,000.
_MARGINAL_SIGMA = 0.5
#: Splitting a line in two takes 5σ, because a false split costs the spectrum its place.
_MIN_SPLIT_GAIN = 25.0
#: A fit to the residual alone finds a little less than a joint fit, so it is held to this share.
_SCREENING_SHARE = 0.8
#: Channels are binned to this many per FWHM. That is faster, and loses under 1 % of the SNR.
_BINS_PER_FWHM = 8
#: One channel this many σ high is a spike, since noise never reaches it.
_SPIKE_SNR = 7.0
#: This bounds the time that is spent on a spectrum full of interference.
_MAX_SPIKES = 30
#: A split is tried if χ² of the two Gauss-Hermite terms exceeds this, as 0.7 % of noise does.
_SPLIT_CHI2 = 10.0
#: A fit ends once a step lowers χ² by less than this, which moves no parameter by 0.25σ.
_CONVERGED_CHI2 = 0.05


class Search(NamedTuple):
    """Where to look, in channels, and how faint a component is still worth fitting."""

    low: float
    high: float
    max_fwhm: float
    min_peak_ratio: float


@kernel
def add_components(
    values: FloatArray,
    noise: float,
    search: Search,
    components: FloatArray,
    residual: FloatArray,
    work: Float32Array,
) -> int:
    """Fill ``components`` and ``residual``, and return the number of Gaussians.

    Spikes are blanked in ``values``. ``noise`` is the rms that white noise would need to give the
    same error on a broad line. ``work`` comes from `search_spaces`.
    """
    trial = np.empty(components.shape)
    # A plain 0 has a type of its own, for which all that is given it would be compiled again.
    count = rejected = spikes = first = np.int64(0).item()
    low, high, tallest = search.low, search.high, 0.0
    subtract(values, components[:0], residual)
    while count < MAX_GAUSSIANS and rejected < 2:
        # A rejected candidate leaves blanks, whose counts would replace those that spectra share.
        scratch = work[min(rejected, 1)]
        peak, centre, fwhm, excess = best_candidate(
            residual, noise, low, high, search.max_fwhm, scratch
        )
        # A box gives a peak only to a factor of two.
        if peak <= 0.5 * search.min_peak_ratio * tallest:
            break
        _copy(components, trial)
        _set(trial[count], peak, centre, min(fwhm, search.max_fwhm) / FWHM_PER_SIGMA)
        # Most candidates are noise. A fit to the residual alone shows that at little cost.
        gain = _add(residual, noise, search, trial[:0], trial[count : count + 1], first)
        if (
            gain > _SCREENING_SHARE * _MIN_GAIN
            and _neighbours(trial[: count + 1], count) != 1 << count
        ):
            gain = _add(values, noise, search, components[:count], trial[: count + 1], count)
        if gain < _MIN_GAIN:
            if count and excess < _MARGINAL_SIGMA:
                break
            rejected += 1
            for k in range(max(0, int(centre - fwhm / 2)), min(len(values), int(centre + fwhm))):
                residual[k] = np.nan
            continue
        if (
            trial[count, 2] < SPIKE_SIGMA
            and trial[count, 0] > _SPIKE_SNR * noise
            and spikes < _MAX_SPIKES
        ):
            # No Gaussian fits a spike, and what it left behind would be taken for lines.
            spikes += 1
            channel = round(trial[count, 1])
            values[channel] = residual[channel] = np.nan
            continue
        _copy(trial, components)
        count += 1
        subtract(values, components[:count], residual)
        if count < MAX_GAUSSIANS and _propose_split(residual, noise, trial, count - 1):
            gain = _add(values, noise, search, components[:count], trial[: count + 1], count - 1)
            if gain > _MIN_SPLIT_GAIN:
                _copy(trial, components)
                count += 1
                subtract(values, components[:count], residual)
        for i in range(count):
            if search.low <= components[i, 1] <= search.high:
                # A neighbour outside the search range does not count, but it bends the fit.
                reach = FIT_REACH_FWHM * FWHM_PER_SIGMA * components[i, 2]
                low, high = min(low, components[i, 1] - reach), max(high, components[i, 1] + reach)
                tallest = max(tallest, components[i, 0])
    return count


@allocating
def refit(
    values: FloatArray, noise: float, search: Search, components: FloatArray, index: int
) -> None:
    """Fit one component again with its neighbours, until its window suits its width."""
    for _ in range(3):
        sigma = components[index, 2]
        near = _neighbours(components, index)
        _fit(_window(values, components, near), components, near, noise, search)
        if abs(components[index, 2] - sigma) < 0.15 * sigma:
            break


@inner
def subtract(values: FloatArray, components: FloatArray, residual: FloatArray) -> None:
    """Write the spectrum minus the components."""
    for k in range(len(values)):
        residual[k] = values[k]
    for i in range(len(components)):
        peak, centre, sigma = components[i, 0], components[i, 1], components[i, 2]
        first = max(0, int(centre - 5 * sigma))
        # Along an even grid a Gaussian follows from two products a step, with no exponential.
        height = peak * math.exp(-0.5 * ((first - centre) / sigma) ** 2)
        ratio, decay = (
            math.exp(-(first - centre + 0.5) / sigma**2),
            math.exp(-1 / sigma**2),
        )
        for k in range(first, min(len(values), int(centre + 5 * sigma) + 2)):
            residual[k] -= height
            height *= ratio
            ratio *= decay


@allocating
def _add(
    values: FloatArray, noise: float, search: Search, old: FloatArray, new: FloatArray, index: int
) -> float:
    """Fit ``new``, which has one more row than ``old``, around a row. Returns the fall in χ²."""
    refit(values, noise, search, new, index)
    # A lone Gaussian cannot lower χ² by more than the sum of its own squares.
    most = (new[0, 0] / noise) ** 2 * new[0, 2] * math.sqrt(math.pi)
    if not len(old) and most < _SCREENING_SHARE * _MIN_GAIN:
        return 0.0
    near = _neighbours(new, index) | 1 << len(old)
    window = _window(values, new, near)
    if len(old):
        refitted = np.empty(old.shape)
        _copy(old, refitted)
        without = _fit(window, refitted, near, noise, search)
    else:
        without = straight_line_chi2(window[0], window[1], window[2]) / noise**2
    return without - _fit(window, new, near, noise, search)


@allocating
def _propose_split(residual: FloatArray, noise: float, trial: FloatArray, index: int) -> bool:
    """If a component's residual is skewed, flat-topped or winged, put two in its place.

    The test is the residual's projection on the third and fourth Gauss-Hermite functions, the
    lowest that a fitted Gaussian cannot absorb.
    """
    peak, centre, sigma = trial[index, 0], trial[index, 1], trial[index, 2]
    first = max(0, int(centre - 4.5 * sigma))
    part = residual[first : max(first, int(centre + 4.5 * sigma))]
    skew, kurtosis = _hermite_terms(part, centre - first, sigma, np.empty((4, len(part))))
    if skew**2 + kurtosis**2 < _SPLIT_CHI2 * noise**2 * sigma * math.sqrt(math.pi):
        return False
    # These are only first guesses: a core on a broad base, or two lines side by side.
    if kurtosis > abs(skew):
        _set(trial[index], 0.7 * peak, centre, 0.8 * sigma)
        _set(trial[index + 1], 0.3 * peak, centre + math.copysign(0.3 * sigma, skew), 1.6 * sigma)
    else:
        _set(trial[index], 0.8 * peak, centre - math.copysign(0.6 * sigma, skew), 0.6 * sigma)
        _set(trial[index + 1], 0.6 * peak, centre + math.copysign(0.8 * sigma, skew), 0.6 * sigma)
    return True


@inner
def _hermite_terms(
    residual: FloatArray, centre: float, sigma: float, work: FloatArray
) -> tuple[float, float]:
    """Project a residual on the third Gauss-Hermite function, and minus its mean on the fourth."""
    values, valid, third, fourth = work[0], work[1], work[2], work[3]
    for k in range(len(residual)):
        is_valid = residual[k] == residual[k]
        values[k], valid[k] = (residual[k] if is_valid else 0.0), (1.0 if is_valid else 0.0)
    for k in range(len(residual)):
        u = (k - centre) * (1 / sigma)
        shape = bell(u)
        third[k] = shape * u * (2 * u * u - 3)
        fourth[k] = shape * (4 * (u * u) ** 2 - 12 * u * u + 3)
    mean = dot(values, valid) / max(dot(valid, valid), 1.0)
    kurtosis = dot(values, fourth) - mean * dot(valid, fourth)
    return dot(values, third) / math.sqrt(3), kurtosis / math.sqrt(24)


@inner
def _neighbours(components: FloatArray, index: int) -> int:
    """Set a bit for each component that is close enough to be fitted with the given one."""
    near = 0
    for i in range(len(components)):
        reach = (
            (FIT_REACH_FWHM + 0.5) * FWHM_PER_SIGMA * max(components[i, 2], components[index, 2])
        )
        if abs(components[i, 1] - components[index, 1]) <= reach:
            near |= 1 << i
    return near


@allocating
def _window(values: FloatArray, components: FloatArray, near: int) -> FloatArray:
    """Bin the channels around the ``near`` components, with the other components taken out.

    The three rows of the result are each bin's position, mean and number of channels.
    """
    low, high, narrowest = np.inf, -np.inf, np.inf
    for i in range(len(components)):
        if near >> i & 1:
            fwhm = FWHM_PER_SIGMA * components[i, 2]
            reach = max(FIT_REACH_FWHM * fwhm, 10.0)
            low, high = min(low, components[i, 1] - reach), max(high, components[i, 1] + reach)
            narrowest = min(narrowest, fwhm)
    first, last = max(0, int(low)), min(len(values), int(high) + 2)
    size = max(1, int(narrowest / _BINS_PER_FWHM))
    bins = np.empty((3, (last - first - 1) // size + 1))
    _bin(values[first:last], first, size, bins)
    for i in range(len(components)):
        if not near >> i & 1:
            for b in range(bins.shape[1]):
                u = (bins[0, b] - components[i, 1]) / components[i, 2]
                bins[1, b] -= components[i, 0] * bell(u) if abs(u) < 5 else 0.0
    return bins


@inner
def _bin(values: FloatArray, first: int, size: int, bins: FloatArray) -> None:
    """Fill the three rows of `_window` from the channels that start at ``first``."""
    position, mean, counts, whole = bins[0], bins[1], bins[2], len(values) // size
    for b in range(len(mean)):
        mean[b] = 0.0
    # Side by side, no sum has to wait for its last term.
    for k in range(size):
        channels = values[k:]
        for b in range(whole):
            mean[b] += channels[np.uint64(b * size)]
    has_blanks = False
    for b in range(len(mean)):
        position[b], counts[b] = first + (size - 1) / 2 + b * size, size
        mean[b] /= size
        has_blanks |= mean[b] != mean[b]
    for b in range(0 if has_blanks else whole, len(mean)):
        if b == whole or math.isnan(mean[b]):
            part, count, middle, total = values[b * size : (b + 1) * size], 0, 0.0, 0.0
            for k in range(len(part)):
                if not math.isnan(part[k]):
                    count, middle, total = count + 1, middle + k, total + part[k]
            position[b] = first + b * size + middle / max(count, 1)
            mean[b], counts[b] = total / max(count, 1), count


@allocating
def _fit(
    bins: FloatArray, components: FloatArray, near: int, noise: float, search: Search
) -> float:
    """Fit the near components and a straight line to the bins, in place. Returns χ²."""
    x, y, weight = bins[0], bins[1], bins[2]
    size, level, total = 1.0, 0.0, 0.0
    for b in range(len(x)):
        size = max(size, weight[b])
        level += weight[b] * y[b]
        total += weight[b]
    # Binning convolves the line with a box. Its variance goes in before the fit and out after.
    box = (size**2 - 1) / 12
    parameters = np.empty(3 * len(components) + 2)
    n = 0
    for i in range(len(components)):
        if near >> i & 1:
            peak, sigma = components[i, 0], math.sqrt(components[i, 2] ** 2 + box)
            _set(parameters[n:], peak * components[i, 2] / sigma, components[i, 1], sigma)
            level -= peak * sigma * math.sqrt(2 * math.pi)
            n += 3
    parameters[n], parameters[n + 1] = level / max(total, 1.0), 0.0
    sigma_min = math.sqrt(max(_MIN_SIGMA, size / 2) ** 2 + box)
    sigma_max = max(math.sqrt((search.max_fwhm / FWHM_PER_SIGMA) ** 2 + box), sigma_min)
    chi2 = fit_gaussians(
        x, y, weight, parameters[: n + 2], sigma_min, sigma_max, _CONVERGED_CHI2 * noise**2
    )
    n = 0
    for i in range(len(components)):
        if near >> i & 1:
            sigma = math.sqrt(parameters[n + 2] ** 2 - box)
            _set(components[i], parameters[n] * parameters[n + 2] / sigma, parameters[n + 1], sigma)
            n += 3
    return chi2 / noise**2


@inner
def _set(component: FloatArray, peak: float, centre: float, sigma: float) -> None:
    component[0], component[1], component[2] = peak, centre, sigma


@inner
def _copy(source: FloatArray, target: FloatArray) -> None:
    # Slice assignment would do, but takes numba seconds to compile.
    for i in range(len(source)):
        _set(target[i], source[i, 0], source[i, 1], source[i, 2])
