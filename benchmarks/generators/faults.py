"""Observing faults. Each returns what it adds to a spectrum, and its factor on the noise."""

import numpy as np

from benchmarks.generators.spectra import HELIUM_KMS, VELOCITY, random_gas

CARBON_KMS = -149.56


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
