"""y+ with the default settings, on spectra from random telescopes, clean and faulty."""

import functools

import numpy as np

from benchmarks.generators.telescopes import confined_ripple, dip, random_observation, ripple, step
from benchmarks.validation.scoring import (
    MOST_WRONG,
    Draws,
    Report,
    most_rate,
    quoted,
    rate_is_within,
)
from yplus_study import Spectra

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
    "A confined ripple, in any band": (ANY, confined_ripple),
}
#: The median errors of release 0.4.0 in the first 450 clean draws, by the band.
RELEASED_DRAWS, RELEASED_ERRORS = 450, {ANY: 0.01053, SHORT: 0.01397}


def one_draw(name, draw):
    """y+, its error, and whether there was a feature other than carbon."""
    rng, (band, fault) = np.random.default_rng([draw, list(CASES).index(name)]), CASES[name]
    seen = random_observation(rng, band)
    velocity, values = seen.spectra(rng, fault(rng, seen)) if fault else seen.spectra(rng)
    value, error, found = quoted(Spectra.from_arrays(velocity, values))
    return value, error, bool(found and any(x.kind != "carbon" for x in found.fit.features))


def telescopes(draws, mapper):
    report = Report(
        *("Synthetic case", "Draws", "No y+", "In 1σ", "Wrong by 3σ", "With a feature"),
        "Median error over release 0.4.0's",
    )
    for name, (band, fault) in CASES.items():
        n = 2 * draws // 3 if fault else draws
        rows = np.array(list(mapper(functools.partial(one_draw, name), range(n), chunksize=4)))
        found, featured, widening = Draws.of(rows, Y_PLUS), rows[:, 2].mean(), ""
        met = found.wrong <= most_rate(MOST_WRONG, n)
        if fault in (step, dip):
            met &= found.withheld <= most_rate(0.1, n)
        if not fault:
            met &= max(found.withheld, found.wrong, featured) <= most_rate(0.01, n)
            met &= rate_is_within(found.within(1), 0.62, 0.78, n)
        if not fault and n == RELEASED_DRAWS:
            times = np.nanmedian(found.errors) / RELEASED_ERRORS[band]
            met, widening = met and times <= 1.05, f"{times:.2f}"
        shares = found.withheld, found.within(1), found.wrong, featured
        report.row(name, n, *(f"{share:.1%}" for share in shares), widening, met=met)
    return report
