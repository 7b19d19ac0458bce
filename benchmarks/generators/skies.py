"""Synthetic cubes of diffuse gas with a known y+, whose geometry is drawn anew each time.

The lines are those of `benchmarks.generators.spectra`, which the fit does not share. Each generator
takes a random generator, and returns a `Cube`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.generators.spectra import HELIUM_KMS, random_gas
from yplus_study import Spectra

VELOCITY = np.arange(-270.0, 350.1, 2.0)
RMS, Y_PLUS = 0.02, 0.08


@dataclass(frozen=True)
class Cube:
    """(y, x, channel) intensities, and (y, x) maps of the main line and of the H II regions."""

    values: np.ndarray
    peak: np.ndarray
    centre: np.ndarray
    in_hii: np.ndarray
    diffuse_peak: float

    @property
    def spectra(self):
        return Spectra.from_arrays(VELOCITY, self.values, axis=-1)

    def plus(self, values):
        return replace(self, values=self.values + values)


def patchy(rng, shape, pixels):
    """A random map of zero mean and unit variance."""
    field = gaussian_filter(rng.standard_normal(shape), pixels, mode="wrap")
    return (field - field.mean()) / field.std()


def source(rng, shape, pixels):
    """An elliptical source of unit peak, of about this σ, anywhere but at the very edge."""
    y, x = np.indices(shape) - rng.uniform(0.15, 0.85, (2, 1, 1)) * np.reshape(shape, (2, 1, 1))
    angle, (long, short) = rng.uniform(0, np.pi), pixels * rng.uniform((1, 0.7), (1.4, 1))
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return np.exp(-((along / long) ** 2 + (across / short) ** 2) / 2)


def emission(rng, peak, centre, y_plus=Y_PLUS):
    gas = replace(random_gas(rng), fwhm=rng.uniform(22, 32), y_plus=np.asarray(y_plus)[..., None])
    return peak[..., None] * gas(VELOCITY - centre[..., None])


def noise(rng, shape, pixels):
    values = gaussian_filter(
        rng.standard_normal((*shape, len(VELOCITY))), (pixels, pixels, 0), mode="wrap"
    )
    return RMS * values / values.std()


def clean(rng, y_hii=Y_PLUS, y_diffuse=Y_PLUS):
    """One to three H II regions on diffuse gas of two to four times the rms, with gridded noise."""
    shape, level = tuple(rng.integers((18, 22), (27, 33))), rng.uniform(2, 4) * RMS
    heights = np.append(1.0, rng.uniform(0.2, 0.8, rng.integers(3)))
    regions = sum(height * source(rng, shape, rng.uniform(1.8, 3)) for height in heights)
    peak = regions + level * np.exp(0.5 * patchy(rng, shape, rng.uniform(2.5, 5)))
    centre = rng.uniform(80, 110) + rng.uniform(2, 6) * patchy(rng, shape, 5)
    lines = emission(rng, peak, centre, np.where(regions > level, y_hii, y_diffuse))
    values = lines + noise(rng, shape, rng.uniform(0.6, 1.2))
    return Cube(values, peak, centre, regions > level, level)


def with_arms(rng, cube, offsets_kms):
    """Add gas that covers the field, at 20 to 70 % of the diffuse gas's peak."""
    shape = cube.peak.shape
    for offset in offsets_kms:
        variation = rng.uniform(0.3, 0.6) * patchy(rng, shape, rng.uniform(2.5, 6))
        peak = rng.uniform(0.2, 0.7) * cube.diffuse_peak * np.exp(variation)
        centre = cube.centre.mean() + offset + rng.uniform(2, 6) * patchy(rng, shape, 5)
        cube = cube.plus(emission(rng, peak, centre))
    return cube


def arms(rng, lowest_kms=-170.0):
    """One to three arms at any velocity from ``lowest_kms`` to 90 km/s above the main line."""
    return with_arms(rng, clean(rng), rng.uniform(lowest_kms, 90, rng.integers(1, 4)))


def arms_beside_helium(rng):
    """Two arms between hydrogen and helium, where the inner Galaxy has them."""
    return with_arms(rng, clean(rng), rng.uniform(-95, -30, 2))


def arm_on_helium(rng):
    return with_arms(rng, clean(rng), [HELIUM_KMS + rng.uniform(-12, 12)])


def stripes(rng):
    """Each scan has its own ripples, noise and gain. Scans run along x, y or a diagonal."""
    cube = clean(rng)
    y, x = np.indices(cube.peak.shape)
    scan = (y, x, x + y)[rng.integers(3)]
    n_scans = scan.max() + 1
    period = np.exp(rng.uniform(np.log(60), np.log(350), (3, n_scans, 1)))
    waves = np.sin(2 * np.pi * VELOCITY / period + rng.uniform(0, 2 * np.pi, period.shape)).sum(
        axis=0
    )
    shared = rng.uniform(0.15, 0.35) * waves
    shared += rng.uniform(0, 0.5) * rng.standard_normal(shared.shape)
    gain = 1 + 0.05 * rng.standard_normal((n_scans, 1))
    return replace(cube, values=gain[scan] * cube.values + RMS * shared[scan])


def cloud_on_helium(rng):
    """A compact cloud of 5 to 30 % of the brightest peak, anywhere in the field."""
    cube = clean(rng)
    shape = cube.peak.shape
    peak = rng.uniform(0.05, 0.3) * source(rng, shape, rng.uniform(1.8, 3))
    centre = cube.centre.mean() + HELIUM_KMS + rng.uniform(-8, 8) + 3 * patchy(rng, shape, 4)
    return cube.plus(emission(rng, peak, centre))


def faint(rng, median, noise_pixels):
    """Diffuse gas alone, whose median peak is a share of the rms."""
    shape = tuple(rng.integers(45, 65, 2))
    peak = median * RMS * np.exp(rng.uniform(0.3, 0.6) * patchy(rng, shape, rng.uniform(5, 9)))
    centre = rng.uniform(80, 110) + rng.uniform(3, 8) * patchy(rng, shape, rng.uniform(7, 12))
    values = emission(rng, peak, centre) + noise(rng, shape, noise_pixels)
    return Cube(values, peak, centre, np.zeros(shape, dtype=bool), median * RMS)
