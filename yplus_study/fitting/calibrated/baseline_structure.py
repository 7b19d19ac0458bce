"""What a baseline may hold beyond its polynomial, and the average over those possibilities.

The baseline is a Legendre series, long enough to follow the shortest ripple. A *hypothesis* is a
Gaussian prior on its coefficients: one kind of smooth structure (or none) at one amplitude, plus
one standing wave (or none) of one period and amplitude. The lines are nearly linear in their
parameters, so the evidence for each of some thousands of hypotheses has a closed form.
``docs/errors.md`` has the formulas.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from yplus_study.averaging.baseline import in_windows
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.fitting.calibrated.binning import BinnedAverage
from yplus_study.settings.recipe import Recipe

#: The shortest period, in nominal line widths: 53 km/s by default. Anything shorter looks like a
#: line itself, and is allowed only once it has been seen. The GBT's standing waves are 80 km/s
#: and longer at 6 GHz.
SHORTEST_PERIOD = 2.0
#: This bounds the time that is spent on a very wide span.
_MAX_CYCLES = 25.0
#: The series has at most this many terms, unless a short ripple has been seen.
MOST_TERMS = math.ceil(math.pi * _MAX_CYCLES) + 8
#: The correlation lengths of the Matérn 5/2 processes, in shortest periods.
_SMOOTH_LENGTHS = (1.0, 2.5)
#: Several standing waves act as noise with a flat spectrum down to one of these periods.
_BAND_PERIODS = (1.4, 2.2)
#: The rms amplitudes, in units of the noise over a line's width. Below the first they do nothing.
_SMOOTH_AMPLITUDES = 0.7 * 2.2 ** np.arange(11)
_WAVE_AMPLITUDES = 0.8 * 5.0 ** np.arange(4)
#: The sizes of the polynomial's higher coefficients, in the same unit, and the odds of any.
_POLYNOMIAL_AMPLITUDES = 0.5 * 2.5 ** np.arange(12)
_POLYNOMIAL_ODDS = 0.85
#: Periods are tried in steps of this many cycles across the span.
_CYCLE_STEP = 0.125
#: The prior probabilities that there is smooth structure, and that there is a standing wave.
_SMOOTH_ODDS, _WAVE_ODDS = 0.45, 0.2
#: A standing wave is tried on top of the smooth hypotheses with this share of the best one's
#: weight, and on top of the weakest ones in any case.
_NEGLIGIBLE = 1e-3
#: A short ripple is sought in stretches of the baseline windows.
#: A stretch is this many of the usual shortest period long, and has a parabola of its own.
_STRETCH_PERIODS = 1.25
#: A sine must lower χ² by this much in most stretches. Noise does so in one of 400.
_SIGNIFICANT_CHI2 = 12.0
#: The periods that are tried, over the usual shortest. The long ones catch the usual ripples.
_PERIODS = np.geomspace(0.25, 1.6, 40)
_LEAST_BINS = 10


@dataclass(frozen=True)
class Structure:
    """The hypotheses about one span, as Legendre coefficients at unit amplitude.

    ``roots`` is (kind, term, term), with ``root @ root.T`` the covariance of a smooth process.
    ``waves`` is (term, period, 2), for the cosine and the sine.
    """

    roots: FloatArray
    waves: FloatArray

    @property
    def n_terms(self) -> int:
        return len(self.waves)

    @property
    def ripples(self) -> FloatArray:
        """The root of the covariance of ripples whose periods are unknown, as (term, any)."""
        return np.hstack([self.roots[0], self.roots[len(_SMOOTH_LENGTHS)]])


@dataclass(frozen=True)
class Mixture:
    """The baseline's coefficients, averaged over the hypotheses by their evidence.

    Attributes
    ----------
    mean : ndarray
        The coefficients.
    within, between : ndarray
        The mean of their covariance under each hypothesis, and the covariance of their means.
    log_evidence : float
        The logarithm of the evidence, relative to that for the polynomial alone.
    best : ndarray
        The root of the prior covariance of the likeliest hypothesis, as (term, any). It has no
        columns if that is the polynomial alone.
    has_polynomial, has_structure : bool
        Whether that hypothesis has the polynomial's higher orders, and any other structure.
    """

    mean: FloatArray
    within: FloatArray
    between: FloatArray
    log_evidence: float
    best: FloatArray
    has_polynomial: bool = False
    has_structure: bool = False

    @staticmethod
    def empty(curvature: FloatArray, pull: FloatArray) -> "Mixture":
        """Return the one hypothesis that all the coefficients are zero."""
        return Mixture(0 * pull, 0 * curvature, 0 * curvature, 0.0, curvature[:, :0])


def blend(parts: Sequence[Mixture], log_odds: Sequence[float] | float = 0.0) -> Mixture:
    """Join mixtures of different hypotheses, given the logarithm of the prior odds of each."""
    log_weight = np.add([part.log_evidence for part in parts], log_odds)
    log_evidence = float(np.logaddexp.reduce(log_weight))
    weight = np.exp(log_weight - log_evidence)
    means = np.array([part.mean for part in parts])
    apart = means - weight @ means
    return replace(
        parts[int(np.argmax(weight))],
        mean=weight @ means,
        within=np.tensordot(weight, [part.within for part in parts], 1),
        between=np.tensordot(weight, [part.between for part in parts], 1)
        + apart.T * weight @ apart,
        log_evidence=log_evidence,
    )


def structure_for(span_in_widths: float, ripple_in_widths: float | None = None) -> Structure:
    """Return the hypotheses for a span, in nominal line widths, and for any short ripple in it."""
    cycles = min(max(span_in_widths / SHORTEST_PERIOD, 1.0), _MAX_CYCLES)
    # The ripple's period is only roughly known.
    most = 1.2 * span_in_widths / ripple_in_widths if ripple_in_widths else 0.0
    cycles = round(2 * cycles) / 2
    return _structure(cycles, max(cycles, min(math.ceil(most), 2 * _MAX_CYCLES)))


@functools.lru_cache(maxsize=8)
def _structure(cycles: float, wave_cycles: float) -> Structure:
    # A Legendre series follows a wave with π terms for each cycle, and converges after a few more.
    n_terms = math.ceil(math.pi * wave_cycles) + 8
    x, weight = legendre.leggauss(2 * n_terms)
    transform = (
        legendre.legvander(x, n_terms - 1) * weight[:, None] * (np.arange(n_terms) + 0.5)
    ).T
    distance = np.abs(np.subtract.outer(x, x)) * cycles / 2
    scaled = [math.sqrt(5) * distance / length for length in _SMOOTH_LENGTHS]
    kernels = [(1 + r + r**2 / 3) * np.exp(-r) for r in scaled]
    kernels += [np.sinc(2 * distance / period) for period in _BAND_PERIODS]
    variance, vectors = np.linalg.eigh(transform @ np.array(kernels) @ transform.T)
    phase = np.pi * np.outer(x, np.arange(1.0, wave_cycles + 1e-9, _CYCLE_STEP))
    waves = np.stack([transform @ np.cos(phase), transform @ np.sin(phase)], axis=-1)
    return Structure(vectors * np.sqrt(np.maximum(variance, 0))[:, None], waves)


def marginalise(
    structure: Structure,
    orders: FloatArray,
    known: FloatArray,
    curvature: FloatArray,
    pull: FloatArray,
) -> Mixture:
    """Average over all the hypotheses, for a likelihood ``exp(pull · c − c · curvature · c / 2)``.

    The coefficients c are in units of the noise over a line's width. The lines and the lowest
    orders must have been marginalised over already. ``orders`` has a column for each higher order
    that the polynomial may have. ``known`` is the root of the covariance of any structure that is
    there in any case, as (term, any).
    """
    of_polynomial = functools.partial(_with_or_without_polynomial, structure, orders)
    return add_gaussian_prior(known, of_polynomial, curvature, pull)


def add_gaussian_prior(
    root: FloatArray,
    of_rest: Callable[[FloatArray, FloatArray], Mixture],
    curvature: FloatArray,
    pull: FloatArray,
) -> Mixture:
    """Add a part with the prior covariance ``root @ root.T`` to every hypothesis of a mixture."""
    if not root.size:
        return of_rest(curvature, pull)
    eigenvalues, vectors = np.linalg.eigh(root.T @ curvature @ root)
    modes, variance = root @ vectors, 1 / (1 + np.maximum(eigenvalues, 0))
    covariance = (modes * variance) @ modes.T
    # What is left of any other part, once this one has taken its share of it.
    left = np.eye(len(pull)) - covariance @ curvature
    bent = curvature @ left
    rest = of_rest((bent + bent.T) / 2, pull @ left)
    gain = np.sum((pull @ modes) ** 2 * variance + np.log(variance)) / 2
    return replace(
        rest,
        mean=covariance @ pull + left @ rest.mean,
        within=covariance + left @ rest.within @ left.T,
        between=left @ rest.between @ left.T,
        log_evidence=rest.log_evidence + float(gain),
        best=np.hstack([root, rest.best]),
    )


def _with_or_without_polynomial(
    structure: Structure, orders: FloatArray, curvature: FloatArray, pull: FloatArray
) -> Mixture:
    """Average over a baseline that has nothing more, and one that has the higher orders too.

    They have their likeliest size, and any other structure comes on top of them.
    """
    of_structure = functools.partial(_of_structure, structure)
    if not orders.size:
        return of_structure(curvature, pull)
    eigenvalues, vectors = np.linalg.eigh(orders.T @ curvature @ orders)
    variance = 1 / (_POLYNOMIAL_AMPLITUDES[:, None] ** -2.0 + np.maximum(eigenvalues, 0))
    gain = (pull @ orders @ vectors) ** 2 * variance
    gain = np.sum(gain + np.log(variance / _POLYNOMIAL_AMPLITUDES[:, None] ** 2), axis=1) / 2
    curved = add_gaussian_prior(
        orders * _POLYNOMIAL_AMPLITUDES[np.argmax(gain)], of_structure, curvature, pull
    )
    # The other sizes are not tried with each structure, but they count in the evidence.
    of_all_sizes = math.log(np.mean(np.exp(gain - gain.max())))
    parts = Mixture.empty(curvature, pull), replace(curved, has_polynomial=True)
    return blend(parts, [math.log(1 - _POLYNOMIAL_ODDS), math.log(_POLYNOMIAL_ODDS) + of_all_sizes])


def _of_structure(structure: Structure, curvature: FloatArray, pull: FloatArray) -> Mixture:
    """Average over the smooth structure and the standing waves."""
    roots, amplitudes = structure.roots, _SMOOTH_AMPLITUDES
    eigenvalues, vectors = np.linalg.eigh(roots.mT @ curvature @ roots)
    modes = roots @ vectors
    # The posterior variance of each mode, as (kind, amplitude, mode).
    variance = 1 / (amplitudes[:, None] ** -2.0 + np.maximum(eigenvalues, 0)[:, None])
    gain = (pull @ modes)[:, None] ** 2 * variance + np.log(variance / amplitudes[:, None] ** 2)
    prior = _SMOOTH_ODDS / (len(roots) * len(amplitudes))
    log_weight = gain.sum(axis=-1) / 2 + math.log(prior)
    # With a wave in it, the smooth part needs no more amplitude than it did alone.
    useful = np.arange(len(amplitudes)) <= np.argmax(log_weight, axis=1)[:, None] + 1
    useful |= log_weight > log_weight.max() + math.log(_NEGLIGIBLE)
    kind, size = np.nonzero(useful)
    covariance = (modes[kind] * variance[kind, size, None]) @ modes[kind].mT
    covariance = np.concatenate([np.zeros_like(covariance[:1]), covariance])
    log_weight = np.append(math.log(1 - _SMOOTH_ODDS), log_weight[kind, size])
    mixture, smooth, wave = _with_waves(structure.waves, curvature, pull, covariance, log_weight)
    best = [np.empty((structure.n_terms, 0)), wave]
    if smooth:
        best.append(roots[kind[smooth - 1]] * amplitudes[size[smooth - 1]])
    root = np.concatenate(best, axis=1)
    return Mixture(*mixture, root, has_structure=bool(root.size))


def _with_waves(
    waves: FloatArray,
    curvature: FloatArray,
    pull: FloatArray,
    covariance: FloatArray,
    log_weight: FloatArray,
) -> tuple[tuple[FloatArray, FloatArray, FloatArray, float], int, FloatArray]:
    """Add each standing wave to each smooth hypothesis, whose posterior covariances are given.

    Returns the first four fields of a `Mixture`, the index of the likeliest smooth hypothesis, and
    the root of the prior of the likeliest wave.
    """
    n_terms, n_periods, _ = waves.shape
    flat = waves.transpose(0, 2, 1).reshape(n_terms, -1)
    means, bent = covariance @ pull, curvature @ flat
    # What each wave adds to the coefficients, once the smooth part has taken its share of it.
    added = flat - covariance @ bent
    cos, sin = added[..., :n_periods], added[..., n_periods:]
    pull_cos, pull_sin = (pull @ cos)[:, None], (pull @ sin)[:, None]
    # The 2 × 2 posterior precision of a wave, as (smooth, amplitude, period).
    ridge = _WAVE_AMPLITUDES[:, None] ** -2.0
    cc = np.maximum(np.einsum("tp,htp->hp", bent[:, :n_periods], cos), 0)[:, None] + ridge
    ss = np.maximum(np.einsum("tp,htp->hp", bent[:, n_periods:], sin), 0)[:, None] + ridge
    cs = np.einsum("tp,htp->hp", bent[:, :n_periods], sin)[:, None]
    determinant = np.maximum(cc * ss - cs**2, ridge**2)
    a, b = (
        (ss * pull_cos - cs * pull_sin) / determinant,
        (cc * pull_sin - cs * pull_cos) / determinant,
    )
    gain = (a * pull_cos + b * pull_sin - np.log(determinant / ridge**2)) / 2
    with_wave = log_weight[:, None, None] + gain + math.log(_WAVE_ODDS / gain[0].size)
    without = log_weight + math.log(1 - _WAVE_ODDS)

    top = max(with_wave.max(), without.max())
    weight, plain = np.exp(with_wave - top), np.exp(without - top)
    total = weight.sum() + plain.sum()
    weight, smooth = weight / total, (plain + weight.sum(axis=(1, 2))) / total
    kept = smooth > 1e-6
    cos, sin, means, weight = cos[kept], sin[kept], means[kept], weight[kept]

    def summed(values: FloatArray) -> FloatArray:
        return np.asarray(np.sum(weight * values[kept], axis=1)[:, None])

    def outer(of_cc: FloatArray, of_cs: FloatArray, of_ss: FloatArray) -> FloatArray:
        first, cross, second = summed(of_cc), summed(of_cs), summed(of_ss)
        parts = (cos * first + sin * cross) @ cos.mT + (cos * cross + sin * second) @ sin.mT
        return np.asarray(parts.sum(axis=0))

    shifts = np.sum(cos * summed(a) + sin * summed(b), axis=-1)
    mean = smooth[kept] @ means + shifts.sum(axis=0)
    within = np.tensordot(smooth, covariance, 1)
    within += outer(ss / determinant, -cs / determinant, cc / determinant)
    square = (means.T * smooth[kept]) @ means + means.T @ shifts + shifts.T @ means
    between = square + outer(a * a, a * b, b * b) - np.outer(mean, mean)
    mixture = mean, within, between, float(top + math.log(total))
    if plain.sum() > total / 2:
        return mixture, int(np.argmax(without)), np.empty((n_terms, 0))
    index, size, period = np.unravel_index(np.argmax(with_wave), with_wave.shape)
    return mixture, int(index), waves[:, period] * _WAVE_AMPLITUDES[size]


def short_ripple_kms(data: BinnedAverage, recipe: Recipe, shortest_kms: float) -> float | None:
    """Return the period of a ripple that is under ``shortest_kms``, if the baseline shows one.

    Such a ripple looks like a row of lines, and the fit would take it for them. It is told from
    lines by being the same in most stretches of the baseline windows.
    """
    gains = []
    for window in recipe.windows.baseline:
        bins = np.flatnonzero(in_windows(data.velocity_kms, [window]))
        length = np.ptp(data.velocity_kms[bins]) if len(bins) else 0.0
        if n_stretches := round(length / (_STRETCH_PERIODS * shortest_kms) - 0.3):
            parts = (part for part in np.array_split(bins, n_stretches) if len(part) >= _LEAST_BINS)
            gains += [_gains(data, part, shortest_kms * _PERIODS) for part in parts]
    if len(gains) < 2:
        return None
    # A line in the windows spoils a stretch or two, so the lower median counts.
    typical = np.sort(gains, axis=0)[(len(gains) - 1) // 2]
    best = int(np.argmax(typical))
    found = typical[best] > _SIGNIFICANT_CHI2 and _PERIODS[best] < 1
    return float(shortest_kms * _PERIODS[best]) if found else None


def _gains(data: BinnedAverage, bins: IntArray, periods_kms: FloatArray) -> FloatArray:
    """The fall in χ² when a sine of each period joins a parabola through some bins."""
    velocity, sigma = (
        data.velocity_kms[bins] - data.velocity_kms[bins].mean(),
        data.sigma[bins, None],
    )
    parabola = np.linalg.qr(np.vander(velocity, 3) / sigma)[0]
    phase = 2 * np.pi * velocity / periods_kms[:, None]
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=-1) / sigma
    waves = np.linalg.qr(waves - parabola @ (parabola.T @ waves))[0]
    return np.asarray(np.sum((waves.mT @ (data.intensity[bins, None] / sigma)) ** 2, axis=(1, 2)))
