"""y+ with the default settings, on spectra from random telescopes, clean and faulty."""

import functools

import numpy as np

from benchmarks.generators.telescopes import dip, random_observation, ripple, step
from benchmarks.validation.scoring import Draws, Report, most_rate, rate_is_within
from yplus_study import Spectra, YPlusError
from yplus_study.measurement.pipeline import measure

Y_PLUS = 0.08
ANY, SHORT = (10, 500), (10, 60)
#: Each case's band beyond the lines in km/s, and its fault.
CASES = {
    "Clean, in any band": (ANY, None),
    "Clean, in a short band": (SHORT, None),
    "A ripple, in any band": (ANY, ripple),
    "A ripple, in a short band": (SHORT, ripple),
    "A step, in any band": (ANY, step),
    "A step, in a short band": (SHORT, step),
    "A dip, in any band": (ANY, dip),
    "A dip, in a short band": (SHORT, dip),
}


def one_draw(name, draw):
    """y+, its error, and whether there was a warning and a feature other than carbon."""
    rng, (band, fault) = np.random.default_rng([draw, list(CASES).index(name)]), CASES[name]
    seen = random_observation(rng, band)
    velocity, values = seen.spectra(rng, fault(rng, seen)) if fault else seen.spectra(rng)
    try:
        found = measure(Spectra.from_arrays(velocity, values))
    except YPlusError:
        return np.nan, np.nan, True, False
    if not (ratio := found.fit.ratio):
        return np.nan, np.nan, True, False
    has_feature = any(feature.kind != "carbon" for feature in found.fit.features)
    return ratio.value, ratio.total_error, bool(found.warnings), has_feature


def telescopes(draws, mapper):
    report = Report(
        *("Synthetic case", "Draws", "Refused", "In 1σ", "Beyond 3σ", "With a feature", "Warned"),
        "Beyond 3σ with no warning",
    )
    for name, (_, fault) in CASES.items():
        n = draws // 3 if fault else draws
        rows = np.array(list(mapper(functools.partial(one_draw, name), range(n), chunksize=4)))
        found, is_warned = Draws.of(rows, Y_PLUS), rows[:, 2] > 0
        is_wild = np.abs(found.pulls) > 3
        refused, wild, featured = found.refused / n, is_wild.mean(), rows[:, 3].mean()
        misleading = np.mean(is_wild & ~is_warned)
        met = misleading <= most_rate(0.05, n)
        if not fault:
            met &= max(refused, wild, featured) <= most_rate(0.01, n)
            met &= is_warned.mean() <= most_rate(0.05, n)
            met &= rate_is_within(found.within(1), 0.62, 0.78, n)
        shares = refused, found.within(1), wild, featured, is_warned.mean(), misleading
        report.row(name, n, *(f"{share:.1%}" for share in shares), met=met)
    return report
