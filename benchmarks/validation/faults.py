"""y+ beside narrow lines, dips and steps, and in noise that changes along the band.

The lines are those of `benchmarks.generators.spectra`, which the fit does not share.
"""

import functools

import numpy as np

from benchmarks.generators.faults import cold_gas, noisy_stretch, reference_emission, step
from benchmarks.generators.spectra import VELOCITY, random_gas
from benchmarks.validation.scoring import Draws, Report, rate_is_within
from yplus_study import Spectra, YPlusError
from yplus_study.measurement.pipeline import measure

Y_PLUS, RMS = 0.08, 0.005


#: Each fault, and whether y+ must be right. If not, it must be right or have a warning.
FAULTS = {
    "None": (lambda rng: (0.0, 1.0), True),
    "Displaced carbon and H⁰": (cold_gas, True),
    "A noisy stretch at helium": (noisy_stretch, True),
    "Emission in the reference": (reference_emission, False),
    "A step near helium": (step, False),
}


def one_draw(name, draw):
    rng = np.random.default_rng([draw, 26])
    values, (extra, noise) = random_gas(rng)(), FAULTS[name][0](rng)
    values = values + extra + RMS * noise * rng.standard_normal(len(VELOCITY))
    try:
        found = measure(Spectra.from_arrays(VELOCITY, values))
    except YPlusError:
        return np.nan, np.nan, True
    return found.fit.ratio.value, found.fit.ratio.total_error, bool(found.warnings)


def faults(draws, mapper):
    report = Report(
        "Synthetic fault", "Bias", "Median error", "In 1σ", "Warned", "Beyond 3σ with no warning"
    )
    for name, (_, must_be_right) in FAULTS.items():
        rows = np.array(list(mapper(functools.partial(one_draw, name), range(draws))))
        found, warned = Draws.of(rows, Y_PLUS), rows[:, 2] > 0
        bias, error = Y_PLUS * found.bias, np.nanmedian(found.errors)
        misleading = np.mean((np.abs(found.pulls) > 3) & ~warned)
        is_right = abs(bias) < error / 3 and not found.refused
        is_right &= rate_is_within(found.within(1), 0.6, 0.8, draws)
        shares = f"{found.within(1):.0%}", f"{warned.mean():.0%}", f"{misleading:.1%}"
        met = rate_is_within(misleading, 0, 0.05, draws) and (is_right or not must_be_right)
        report.row(name, f"{bias:+.4f}", f"{error:.4f}", *shares, met=met)
    report.say("", f"There are {draws} draws of each.")
    return report
