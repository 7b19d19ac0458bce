"""y+ beside narrow lines, dips and steps, and in noise that changes along the band.

    python -m benchmarks.fault_validation [--draws 200] [--write]

The lines are those of `benchmarks.spectra`, which the fit does not share.
"""

import functools
import sys

import numpy as np

from benchmarks.scoring import Draws, Report, run
from benchmarks.spectra import HELIUM_KMS, VELOCITY, random_gas
from yplus_study import Spectra, YPlusError
from yplus_study.pipeline import measure

Y_PLUS, RMS, CARBON_KMS = 0.08, 0.005, -149.56


def line(peak, centre, fwhm):
    """A line with slightly heavier wings than a Gaussian's."""
    return peak * (1 + 0.0718 * (2 * (VELOCITY - centre) / fwhm) ** 2) ** -10


def cold_gas(rng):
    """A second carbon line within 11 km/s of the first, and H⁰."""
    carbon = line(rng.uniform(0.03, 0.3), CARBON_KMS + rng.uniform(-11, 11), rng.uniform(4, 8))
    return carbon + line(rng.uniform(0, 0.4), rng.uniform(-5, 5), rng.uniform(3, 5)), 1.0


def reference_emission(rng):
    """A cloud in the reference position, 25 to 55 km/s to either side of helium."""
    centre = HELIUM_KMS + rng.choice([-1, 1]) * rng.uniform(25, 55)
    return -rng.uniform(0.02, 0.1) * random_gas(rng)(VELOCITY - centre), 1.0


def step(rng):
    height = rng.choice([-1, 1]) * rng.uniform(0.005, 0.04)
    return height * (HELIUM_KMS + rng.uniform(-50, 50) < VELOCITY), 1.0


def noisy_stretch(rng):
    """The noise is two to five times higher over 30 to 80 km/s near helium."""
    is_noisy = np.abs(VELOCITY - HELIUM_KMS - rng.uniform(-20, 20)) < rng.uniform(15, 40)
    return 0.0, np.where(is_noisy, rng.uniform(2, 5), 1.0)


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
        is_right = abs(bias) < error / 3 and 0.6 <= found.within(1) <= 0.8 and not found.refused
        shares = f"{found.within(1):.0%}", f"{warned.mean():.0%}", f"{misleading:.1%}"
        met = misleading <= 0.05 and (is_right or not must_be_right)
        report.row(name, f"{bias:+.4f}", f"{error:.4f}", *shares, met=met)
    report.say("", f"There are {draws} draws of each.")
    return report


if __name__ == "__main__":
    sys.exit(run(__doc__, 200, [("observing faults", "validation.md", faults)]))
