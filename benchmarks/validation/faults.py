"""y+ beside narrow lines, dips and steps, and in noise that changes along the band.

The lines are those of `benchmarks.generators.spectra`, which the fit does not share.
"""

import functools

import numpy as np

from benchmarks.generators.faults import cold_gas, noisy_stretch, reference_emission, step
from benchmarks.generators.spectra import VELOCITY, random_gas
from benchmarks.validation.scoring import MOST_WRONG, Draws, Report, quoted, rate_is_within
from yplus_study import Spectra

Y_PLUS, RMS = 0.08, 0.005


#: Each fault, and whether y+ must be unbiased. If not, it may be withheld in a tenth of the draws.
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
    return quoted(Spectra.from_arrays(VELOCITY, values))[:2]


def faults(draws, mapper):
    report = Report("Synthetic fault", "Bias", "Median error", "In 1σ", "No y+", "Wrong by 3σ")
    for name, (_, is_harmless) in FAULTS.items():
        found = Draws.of(mapper(functools.partial(one_draw, name), range(draws)), Y_PLUS)
        bias, error = Y_PLUS * found.bias, np.nanmedian(found.errors)
        met = rate_is_within(found.wrong, 0, MOST_WRONG, draws)
        met &= rate_is_within(found.withheld, 0, 0.01 if is_harmless else 0.1, draws)
        if is_harmless:
            met &= abs(bias) < error / 3 and rate_is_within(found.within(1), 0.6, 0.8, draws)
        shares = f"{found.within(1):.0%}", f"{found.withheld:.1%}", f"{found.wrong:.1%}"
        report.row(name, f"{bias:+.4f}", f"{error:.4f}", *shares, met=met)
    report.say("", f"There are {draws} draws of each.")
    return report
