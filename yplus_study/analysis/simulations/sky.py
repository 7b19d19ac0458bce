"""The true sky of a synthetic W43-like field: H II regions on diffuse gas."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from yplus_study.core.arrays import BoolArray, FloatArray, gaussian

CENTRE_DEG = (30.75, 0.0)
PIXEL_DEG = 30 / 3600
BEAM_DEG = 2.65 / 60


@dataclass(frozen=True)
class Sky:
    """(y, x) maps of the hydrogen line, and the H II regions as rows of (x, y, radius) in pixels.

    ``second_peak`` is that of another line of sight's hydrogen, 0 in most spaxels.
    """

    peak: FloatArray
    centre_kms: FloatArray
    fwhm_kms: FloatArray
    second_peak: FloatArray
    second_centre_kms: FloatArray
    regions: FloatArray

    @property
    def in_each_region(self) -> Iterator[BoolArray]:
        """For each H II region, the spaxels inside it."""
        y, x = np.indices(self.peak.shape)
        return (np.hypot(x - x0, y - y0) <= radius for x0, y0, radius in self.regions)


def draw_sky(shape: tuple[int, int], rng: np.random.Generator) -> Sky:
    """A sky in kelvin, with diffuse gas of 0.02–0.1 K and one region of 1.5 K near the centre."""
    ny, nx = shape
    y, x = np.indices(shape, dtype=float)
    n_regions = max(2, nx * ny // 800)
    region_x, region_y = rng.uniform(0, nx, n_regions), rng.normal(ny / 2, ny / 4.5, n_regions)
    fwhm = rng.uniform(5.5, 9.0, n_regions)
    brightness = 0.08 * 9 ** rng.uniform(0, 1, n_regions) ** 1.5
    region_x[0], region_y[0], fwhm[0], brightness[0] = 0.49 * nx, 0.47 * ny, 9.0, 1.5
    sources = np.zeros(shape)
    for x0, y0, width, height in zip(region_x, region_y, fwhm, brightness, strict=True):
        sources += gaussian(np.hypot(x - x0, y - y0), height, 0.0, width)

    plane = 0.02 + gaussian(y, 0.03, ny / 2, 0.6 * ny)
    diffuse = plane * np.exp(0.3 * smooth_noise(shape, 8.0, rng))
    centre = 92 + 10 * (x / nx - 0.5) + 5 * smooth_noise(shape, 10.0, rng)
    width = 28 + 1.5 * smooth_noise(shape, 10.0, rng)
    cloud = smooth_noise(shape, 7.0, rng)
    second = np.where(cloud > np.quantile(cloud, 0.85), 0.8 * diffuse, 0.0)
    regions = np.column_stack([region_x, region_y, 0.6 * fwhm])
    return Sky(diffuse + sources, centre, width, second, centre - 48, regions)


def smooth_noise(
    shape: tuple[int, int], sigma_pixels: float, rng: np.random.Generator
) -> FloatArray:
    """A random map of zero mean and unit variance, smooth over ``sigma_pixels``."""
    from scipy.ndimage import gaussian_filter

    field = gaussian_filter(rng.standard_normal(shape), sigma_pixels)
    return np.asarray((field - field.mean()) / field.std())
