"""Bias and coverage of y+ over repeated synthetic observations, published beside calibrated.

Each case has one fixed sky. Every draw adds new noise and runs the whole pipeline, decomposition
included, with all five averages.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from benchmarks.validation.scoring import Report, most_rate, rate_is_within
from yplus_study import Recipe, Spectra, synthetic_field
from yplus_study.analysis.simulations.field import (
    VELOCITY_KMS,
    draw_noise,
    draw_sky,
    emission,
    noise_level,
)
from yplus_study.averaging.noise.differences import compare_averages
from yplus_study.fitting.lines import baseline_scatter
from yplus_study.measurement.pipeline import examine, measure_as_fitted, prepare
from yplus_study.settings.recipe import FIVE_AVERAGES


@dataclass(frozen=True)
class Case:
    name: str
    shape: tuple[int, int] = (32, 40)
    sigma_pixels: float = 1.3
    hanning: bool = False
    faint: bool = False
    carbon: float = 0.03
    wing_share: float = 0.0
    helium_width_ratio: float = 21.6 / 28
    y_plus: float = 0.06
    scatter_limit: float = 1.1


# At this width the fit expects helium 0.8 times as wide as hydrogen. No case has just that.
CASES = (
    Case("White noise", sigma_pixels=0.0),
    Case("Correlated noise"),
    Case("Correlated, Hanning", hanning=True, helium_width_ratio=0.85),
    Case(
        "Faint diffuse",
        shape=(60, 80),
        sigma_pixels=0.7,
        faint=True,
        y_plus=0.08,
        scatter_limit=1.4,
    ),
    Case("Strong carbon", carbon=0.4, helium_width_ratio=0.68),
    Case("Hydrogen wings", wing_share=0.25, helium_width_ratio=0.85),
)
NO_HELIUM = Case("No helium", y_plus=0.0)


@functools.lru_cache(maxsize=1)
def truth(case):
    """The noise-free cube of a case, and the rms of each spaxel."""
    sky = draw_sky(case.shape, np.random.default_rng(1))
    # One component everywhere, so that the truth is the same whichever spaxels are kept.
    sky = replace(sky, second_peak=0 * sky.peak)
    if case.faint:
        diffuse = np.minimum(sky.peak, 2.5 * np.median(sky.peak))
        sky = replace(sky, peak=0.010 * diffuse / np.median(diffuse))
    else:
        sky = replace(sky, peak=0.5 * sky.peak)
    lines = emission(
        sky,
        case.y_plus,
        helium_width_ratio=case.helium_width_ratio,
        carbon=case.carbon,
        wing_share=case.wing_share,
    )
    return lines, noise_level(sky)


def five_averages(spectra):
    """Rows of (y+, its two errors, detected, limit, published y+, its error), and a p-value."""
    field = examine(prepare(spectra, Recipe()), Recipe())
    results = [
        measure_as_fitted(field, Recipe(weighting=weighting, selection=selection))
        for weighting, selection in FIVE_AVERAGES
    ]
    ratios = [(result.fit.ratio, result.published.ratio) for result in results]
    rows = [
        (a.value, a.error, a.total_error, a.detected, a.upper_limit, b.value, b.error)
        for a, b in ratios
    ]
    verdict = compare_averages(
        [a.value for a, _ in ratios],
        [r.influence for r in results],
        [
            baseline_scatter(a.error, a.baseline_error, a.stripes_error, a.other_gas_error)
            for a, _ in ratios
        ],
    )
    return rows, verdict.p_value


def one_draw(case, draw):
    lines, rms = truth(case)
    rng = np.random.default_rng([draw, *case.name.encode()])
    noise = draw_noise(case.shape, rng, sigma_pixels=case.sigma_pixels, hanning=case.hanning)
    return five_averages(Spectra.from_arrays(VELOCITY_KMS, lines + rms[..., None] * noise))


@dataclass(frozen=True)
class Score:
    """One method on one case. ``values`` and ``errors`` are (draw, average)."""

    truth: float
    values: np.ndarray
    errors: np.ndarray

    def coverage(self, sigmas, axis=None):
        return np.mean(np.abs(self.values - self.truth) <= sigmas * self.errors, axis=axis)

    @property
    def bias(self):
        return self.values.mean() - self.truth

    @property
    def scatter(self):
        return np.sqrt(self.values.var(axis=0, ddof=1).mean())


@dataclass(frozen=True)
class Outcome:
    calibrated: Score
    total: Score
    published: Score
    detected: float
    limits_hold: float
    differ: float


def run_case(case, draws, mapper=map):
    rows, p_values = zip(*mapper(functools.partial(one_draw, case), range(draws)), strict=True)
    value, error, total, detected, limit, *published = np.moveaxis(
        np.array(rows, dtype=float), -1, 0
    )
    return Outcome(
        Score(case.y_plus, value, error),
        Score(case.y_plus, value, total),
        Score(case.y_plus, *published),
        detected.mean(),
        np.mean(limit >= case.y_plus),
        np.mean(np.array(p_values) < 0.05),
    )


def misses(case, outcome):
    """The targets that the calibrated method misses."""
    score, draws = outcome.calibrated, len(outcome.calibrated.values)
    # Thirty averages are tested in all, so each gets a 0.1 % chance of a false alarm.
    low, high = np.array(stats.binom.interval(0.999, draws, 0.683)) / draws
    each = score.coverage(1, axis=0)
    checks = {
        "1σ coverage": rate_is_within(score.coverage(1), 0.60, 0.76, draws),
        "1σ coverage of the total error": rate_is_within(
            outcome.total.coverage(1), 0.6, 0.8, draws
        ),
        "2σ coverage": rate_is_within(score.coverage(2), 0.91, 1, draws),
        "coverage of a single average": np.all((low <= each) & (each <= high)),
        "bias": abs(score.bias) < max(0.01 * case.y_plus, score.scatter / 4),
        "scatter": score.scatter <= case.scatter_limit * outcome.published.scatter,
        "false verdicts": rate_is_within(outcome.differ, 0.02, 0.09, draws),
    }
    return [f"{case.name}: {name}" for name, held in checks.items() if not held]


def cells(case, outcome, method):
    score = getattr(outcome, method)
    each = score.coverage(1, axis=0)
    return [
        case.name if method == "published" else "",
        method,
        f"{score.bias / case.y_plus:+.1%}",
        f"{score.scatter:.5f}",
        f"{np.sqrt(np.mean(score.errors**2)) / score.scatter:.2f}",
        f"{score.coverage(1):.0%} ({each.min():.0%}–{each.max():.0%})",
        f"{score.coverage(2):.0%}",
        f"{outcome.total.coverage(1):.0%}" if method == "calibrated" else "",
        f"{outcome.differ:.1%}" if method == "calibrated" else "",
    ]


def fields(draws, mapper):
    report = Report(
        *("Synthetic case", "Method", "Bias", "Scatter σ", "Error / σ"),
        *("In 1σ (single averages)", "In 2σ", "In 1σ of the total error", '"Differ"'),
    )
    missed, holds = [], []
    for case in CASES:
        outcome = run_case(case, draws, mapper)
        report.row(*cells(case, outcome, "published"))
        report.row(*cells(case, outcome, "calibrated"), met=not misses(case, outcome))
        missed += misses(case, outcome)
        holds.append(outcome.limits_hold)
    false_detections = run_case(NO_HELIUM, draws, mapper).detected
    _, p_value = five_averages(synthetic_field(y_plus=0.08, y_plus_diffuse=0.03).spectra)
    if false_detections >= most_rate(0.01, draws):
        missed.append("false detections")
    if p_value >= 0.05:
        missed.append("verdict on a varying field")
    report.all_met = not missed
    report.say(
        "",
        f"- There are {draws} draws of each case, and the five averages are pooled.",
        f"- With no helium, {false_detections:.2%} of the averages claim a detection.",
        f"- The 3σ upper limit lies above the truth in {min(holds):.1%} or more of each case.",
        "- On the demo field with 0.08 in the H II regions and 0.03 outside them, the verdict "
        f"has p = {p_value:.0e}.",
        f"- Targets missed: {'; '.join(missed) or 'none'}.",
    )
    return report
