"""Synthetic spectra from random telescopes: any band, channels and smoothing, and y+ = 0.08.

Lines and noise are drawn on fine channels, and go through the same spectrometer. Most of its
responses are not among those that `yplus_study.preparation.noise.channels` knows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from benchmarks.generators.spectra import HELIUM_KMS, Gas, random_gas

#: The fine channels in each of the spectrometer's, and the channels that are cut from each end.
FINE, MARGIN = 4, 16

#: What was done to the channels.
RESPONSES = {
    "none": [1.0],
    "Hanning": [1, 2, 1],
    "Hamming": [0.23, 0.54, 0.23],
    "Blackman": [0.04, 0.25, 0.42, 0.25, 0.04],
    "polyphase leakage": [0.06, 1, 0.06],
    "boxcar of 2": [1, 1],
    "boxcar of 4": [1] * 4,
    "triangle": [1, 2, 3, 2, 1],
    "Savitzky-Golay": signal.savgol_coeffs(7, 2),
    "cubic regridding": [-0.06, 0.77, 0.33, -0.04],
    "Gaussian": np.exp(-0.5 * (np.arange(-5, 6) / 1.4) ** 2),
}


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


@dataclass(frozen=True)
class Telescope:
    """Channels in km/s from hydrogen, with their response."""

    velocity: np.ndarray
    response: np.ndarray

    def record(self, sky):
        """What the spectrometer makes of a function of velocity."""
        step, n_fine = self.velocity[1] - self.velocity[0], FINE * (len(self.velocity) + 2 * MARGIN)
        fine = self.velocity[0] + step * ((np.arange(n_fine) + 0.5) / FINE - MARGIN - 0.5)
        channels = sky(fine).reshape(-1, FINE).mean(axis=1)
        return ndimage.convolve1d(channels, self.response)[MARGIN:-MARGIN]

    def noise(self, rng, rms):
        """Noise that has this rms in a channel before it is smoothed."""
        return self.record(lambda fine: rng.normal(0, rms * np.sqrt(FINE), len(fine)))


@dataclass(frozen=True)
class Observation:
    telescope: Telescope
    gas: Gas
    rms: float
    n_spectra: int

    def spectra(self, rng, fault=np.zeros_like):
        """The velocities and the spectra, whose mean has the ``rms``, on a sloping continuum."""
        level, slope = rng.uniform(0, 2), rng.normal(0, 1e-4)
        sky = self.telescope.record(lambda v: self.gas(v) + fault(v) + level + slope * v)
        rms = self.rms * np.sqrt(self.n_spectra)
        values = np.array([sky + self.telescope.noise(rng, rms) for _ in range(self.n_spectra)])
        return self.telescope.velocity + rng.uniform(-60, 120), values


def random_observation(rng, beyond_kms=(10, 500)):
    """Lines of 18 to 70 km/s, with at least 2.5 resolutions across them.

    Helium's SNR is 4 to 50, and ``beyond_kms`` is the range of the band beyond each line.
    """
    gas = random_gas(rng)
    fwhm = log_uniform(rng, 18, 70)
    gas = replace(gas, fwhm=fwhm, temperature=min(gas.temperature, 1e4 * (fwhm / 21.4) ** 2))
    response = np.array(RESPONSES[rng.choice(list(RESPONSES))], dtype=float)
    response /= response.sum()
    step = log_uniform(rng, 0.25, min(12, fwhm * np.sum(response**2) / 2.5))
    low, high = (log_uniform(rng, *beyond_kms) for _ in range(2))
    telescope = Telescope(np.arange(HELIUM_KMS - fwhm - low, 1.2 * fwhm + high, step), response)
    helium = gas.y_plus * np.sqrt(0.75 * fwhm / step)
    return Observation(telescope, gas, helium / log_uniform(rng, 4, 50), rng.choice([1, 1, 2, 8]))


def line_scale_noise(seen):
    """The noise in the mean over a line's width, which is the scale of every fault."""
    return seen.rms * np.sqrt(np.diff(seen.telescope.velocity[:2])[0] / seen.gas.fwhm)


def ripple(rng, seen):
    """A standing wave of 80 to 400 km/s."""
    height = log_uniform(rng, 1, 10) * line_scale_noise(seen)
    period, phase = log_uniform(rng, 80, 400), rng.uniform(0, 2 * np.pi)
    return lambda v: height * np.sin(2 * np.pi * v / period + phase)


def step(rng, seen):
    """A step within 50 km/s of helium."""
    height = rng.choice([-1, 1]) * log_uniform(rng, 3, 30) * line_scale_noise(seen)
    edge = HELIUM_KMS + rng.uniform(-50, 50)
    return lambda v: height * (v > edge)


def dip(rng, seen):
    """A cloud in the reference position, 25 to 55 km/s to either side of helium."""
    depth = log_uniform(rng, 3, 30) * line_scale_noise(seen)
    cloud = random_gas(rng, depth, HELIUM_KMS + rng.choice([-1, 1]) * rng.uniform(25, 55))
    return lambda v: -cloud(v)


def confined_ripple(rng, seen):
    """A few cycles of 40 to 120 km/s that die away to both sides of helium."""
    height = log_uniform(rng, 3, 30) * line_scale_noise(seen)
    period, phase = log_uniform(rng, 40, 120), rng.uniform(0, 2 * np.pi)
    middle, sigma = HELIUM_KMS + rng.uniform(-25, 25), rng.uniform(25, 50)
    return lambda v: (
        height * np.sin(2 * np.pi * v / period + phase) * np.exp(-(((v - middle) / sigma) ** 2) / 2)
    )
