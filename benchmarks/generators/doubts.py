"""Spectra and cubes that cast doubt on y+, which is 0.08 in all of them.

Each generator takes a random generator, and returns `Spectra`. The lines are those of
`benchmarks.generators.spectra`, and the skies those of `benchmarks.generators.skies`.
"""

from dataclasses import replace

import numpy as np
from scipy.special import voigt_profile

from benchmarks.generators import skies
from benchmarks.generators.faults import CARBON_KMS, line
from benchmarks.generators.spectra import HELIUM_KMS, VELOCITY, random_gas
from benchmarks.generators.telescopes import log_uniform
from yplus_study import Spectra


def observed(rng, values, rms=(0.002, 0.02)):
    """One spectrum, whose rms is a random share of hydrogen's peak."""
    noise = log_uniform(rng, *rms) * rng.standard_normal(len(VELOCITY))
    return Spectra.from_arrays(VELOCITY, values + noise)


def ghosts(rng):
    """Folded frequency switching, with a throw of 60 to 260 km/s."""
    gas, throw = random_gas(rng), rng.uniform(60, 260)
    return observed(rng, gas() - (gas(VELOCITY - throw) + gas(VELOCITY + throw)) / 2)


def dip_on_helium(rng):
    """The reference position has gas within 25 km/s of helium, of 10 to 40 % of the peak."""
    cloud = random_gas(rng, log_uniform(rng, 0.1, 0.4), HELIUM_KMS + rng.uniform(-25, 25))
    return observed(rng, random_gas(rng)() - cloud())


def carbon_in_absorption(rng):
    depth, centre = log_uniform(rng, 0.03, 0.3), CARBON_KMS + rng.uniform(-4, 4)
    return observed(rng, random_gas(rng)() - line(depth, centre, rng.uniform(4, 15)))


def cloud_beside_helium(rng):
    """Hydrogen of 3 to 60 % of the peak, 8 to 30 km/s to either side of helium."""
    centre = HELIUM_KMS + rng.choice([-1, 1]) * rng.uniform(8, 30)
    return observed(rng, random_gas(rng)() + random_gas(rng, log_uniform(rng, 0.03, 0.6), centre)())


def molecule_on_helium(rng):
    peak, centre = log_uniform(rng, 0.02, 0.3), HELIUM_KMS + rng.uniform(-20, 20)
    return observed(rng, random_gas(rng)() + line(peak, centre, rng.uniform(3, 9)))


def line_forest(rng):
    """A hot core's molecules: a line in every 30 to 100 km/s, of which most are faint."""
    n_lines = rng.poisson(np.ptp(VELOCITY) / rng.uniform(30, 100))
    peaks = np.minimum(0.005 / rng.uniform(size=n_lines), 0.3)
    forest = sum(line(peak, rng.choice(VELOCITY), rng.uniform(4, 9)) for peak in peaks)
    return observed(rng, random_gas(rng)() + forest, (0.002, 0.008))


def interference(rng):
    """Irregular structure on scales of 3 to 15 km/s, over 60 to 300 km/s of the band."""
    middle, reach = rng.uniform(-250, 100), rng.uniform(30, 150)
    heights = rng.normal(0, log_uniform(rng, 0.01, 0.1), 25)
    places = middle + reach * rng.uniform(-1, 1, 25)
    bumps = (line(h, at, rng.uniform(3, 15)) for h, at in zip(heights, places, strict=True))
    return observed(rng, random_gas(rng)() + sum(bumps), (0.002, 0.008))


def gain_step(rng):
    """Two sub-bands meet between the lines, and their gains differ by 2 to 15 %."""
    gain = 1 + rng.choice([-1, 1]) * rng.uniform(0.02, 0.15) * (rng.uniform(-95, -55) > VELOCITY)
    return observed(rng, gain * (random_gas(rng)() + rng.uniform(0.5, 10)))


def step_on_hydrogen(rng):
    """Two sub-bands meet within 1.7 widths of hydrogen, and differ by 2 to 150 % of its peak."""
    gas, height = random_gas(rng), rng.choice([-1, 1]) * log_uniform(rng, 0.02, 1.5)
    return observed(rng, gas() + height * (rng.uniform(-1.7, 1.7) * gas.fwhm > VELOCITY))


def cold_gas(rng):
    """Lines of 10 to 13 km/s, from gas at about 2,000 K."""
    gas = replace(random_gas(rng), fwhm=rng.uniform(10, 13), temperature=2000)
    return observed(rng, gas())


def dense_gas(rng):
    """Pressure gives hydrogen and helium the same Lorentzian, of 5 to 30 km/s."""
    half_width = rng.uniform(5, 30) / 2
    hydrogen = voigt_profile(VELOCITY, 26 / 2.355, half_width)
    helium = 0.08 * voigt_profile(VELOCITY - HELIUM_KMS, 20 / 2.355, half_width)
    return observed(rng, (hydrogen + helium) / hydrogen.max())


def two_clouds(rng):
    """Two clouds lie 70 to 170 km/s apart, and each is the brighter in a part of the field."""
    shape, apart = (6, 8), rng.uniform(70, 170)
    share = np.clip(0.5 + 0.25 * skies.patchy(rng, shape, 2), 0.1, 0.9)
    upper = 110 + 2 * skies.patchy(rng, shape, 3)
    lower = 110 - apart + 2 * skies.patchy(rng, shape, 3)
    values = skies.emission(rng, share, upper) + skies.emission(rng, 1 - share, lower)
    return Spectra.from_arrays(skies.VELOCITY, values + skies.noise(rng, shape, 0), axis=-1)


def faint_cloud_on_helium(rng):
    """A compact cloud of 3 to 10 % of the peak lies on the brightest part of the field."""
    cube = skies.clean(rng)
    y, x = np.indices(cube.peak.shape)
    y0, x0 = np.unravel_index(cube.peak.argmax(), cube.peak.shape) + rng.uniform(-3, 3, 2)
    peak = rng.uniform(0.03, 0.1) * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * 2.5**2))
    centre = np.full(peak.shape, cube.centre.mean() + HELIUM_KMS + rng.uniform(-8, 8))
    return cube.plus(skies.emission(rng, peak, centre)).spectra


def cloud_over_the_field(rng):
    """A cloud on helium, of 10 to 30 % of the peak, is wider than the only source."""
    shape = 16, 18
    y, x = np.indices(shape) - rng.uniform(6, 10, (2, 1, 1))
    squared = x**2 + y**2
    centre = 100 + 3 * skies.patchy(rng, shape, 4)
    values = skies.emission(rng, 0.03 + np.exp(-squared / (2 * 2.0**2)), centre)
    cloud = rng.uniform(0.1, 0.3) * np.exp(-squared / (2 * 4.5**2))
    values += skies.emission(rng, cloud, np.full(shape, 100 + HELIUM_KMS + rng.uniform(-8, 8)))
    return Spectra.from_arrays(skies.VELOCITY, values + skies.noise(rng, shape, 1), axis=-1)


def arm_on_helium(rng):
    return skies.arm_on_helium(rng).spectra


def compact_source(rng):
    """One source and nothing else, so that most spaxels hold only noise."""
    shape = tuple(rng.integers(16, 30, 2))
    peak = log_uniform(rng, 0.3, 3) * skies.source(rng, shape, rng.uniform(1.5, 3))
    values = skies.emission(rng, peak, np.full(shape, rng.uniform(20, 100)))
    noise = skies.noise(rng, shape, rng.choice([0, 1.0]))
    return Spectra.from_arrays(skies.VELOCITY, values + noise, axis=-1)
