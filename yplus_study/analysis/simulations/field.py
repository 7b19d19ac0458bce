"""Synthetic cubes and surveys of known y+, with H II regions on diffuse gas."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from yplus_study.analysis.parts.sightlines import SUN_KPC, velocity_kms
from yplus_study.core.arrays import FWHM_PER_SIGMA, BoolArray, Float32Array, FloatArray, gaussian
from yplus_study.core.errors import YPlusError
from yplus_study.core.spectra import Spectra
from yplus_study.settings.groups import DataSettings
from yplus_study.settings.recipe import Recipe

CENTRE_DEG = (30.75, 0.0)
PIXEL_DEG = 30 / 3600
BEAM_DEG = 2.65 / 60
VELOCITY_KMS = np.linspace(-300.0, 300.0, 1201)
#: Carbon lines come from cold gas, and are 4 to 10 km/s wide.
_CARBON_FWHM_KMS = 7.0
#: The noise of GDIGS in a channel of 0.5 km/s.
_RMS_K = 0.010
#: y+ in diffuse gas is the given value at this radius.
PIVOT_KPC = 6.0
GRADIENT_PER_KPC, HII_OFFSET = -0.004, 0.015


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


@dataclass(frozen=True, repr=False)
class SyntheticField:
    """A synthetic (y, x, channel) cube in kelvin, and the truth that it was made from."""

    cube: Float32Array
    velocity_kms: FloatArray
    sky: Sky
    y_plus: FloatArray

    @property
    def spectra(self) -> Spectra:
        spectra = Spectra.from_arrays(self.velocity_kms, self.cube, axis=-1, unit="K")
        return spectra.with_header(
            label="synthetic W43-like field", truth="a W43-like field of known y+"
        )


def synthetic_field(
    *,
    seed: int | np.random.Generator | None = 0,
    shape: tuple[int, int] = (120, 200),
    y_plus: float = 0.06,
    y_plus_diffuse: float | None = None,
) -> SyntheticField:
    """Draw a synthetic field like that of the GDIGS survey around W43.

    It has 30″ spaxels and 1,201 channels of 0.5 km/s. H II regions lie on diffuse gas, with a
    velocity field, some spaxels with two components, carbon and baseline residuals. The noise of
    10 mK rises on bright sources, and is shared between neighbouring spaxels.

    Parameters
    ----------
    seed : int, Generator or None
        The same seed gives the same sky and the same noise. None gives new ones every time.
    shape : tuple of int
        The number of spaxels in latitude and in longitude.
    y_plus : float
        The true y+.
    y_plus_diffuse : float, optional
        Another y+ for the spaxels outside the H II regions.

    Returns
    -------
    SyntheticField
        The cube in kelvin, and its truth. Pass its ``spectra`` to `measure`.
    """
    # The settings refuse what no field can have.
    DataSettings(shape=shape, y_plus=y_plus, y_plus_diffuse=y_plus_diffuse)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise YPlusError(f"seed is {seed!r}; give a whole number, 0 or more.") from None
    sky = draw_sky(shape, rng)
    in_region = functools.reduce(np.logical_or, sky.in_each_region)
    ratio = np.where(in_region, y_plus, y_plus if y_plus_diffuse is None else y_plus_diffuse)
    cube = draw_noise(shape, rng, sigma_pixels=1.3)
    cube *= noise_level(sky)[..., None]
    cube += emission(sky, ratio)
    cube += _baseline_residuals(sky, rng)
    return SyntheticField(cube, VELOCITY_KMS, sky, ratio)


def noise_level(sky: Sky) -> Float32Array:
    """The rms of each spaxel. A bright line comes with bright continuum, which adds noise."""
    return (_RMS_K * (1 + 1.2 * sky.peak)).astype(np.float32)


def emission(
    sky: Sky,
    y_plus: FloatArray | float,
    *,
    helium_width_ratio: float = 21.6 / 28,
    carbon: float = 0.03,
    wing_share: float = 0.0,
) -> Float32Array:
    """The noise-free (y, x, channel) lines of a sky.

    ``carbon`` is the carbon peak over the hydrogen peak. ``wing_share`` is the part of the peak in
    a Lorentzian of the same FWHM.
    """
    ratio = np.broadcast_to(y_plus, sky.peak.shape)
    recipe = Recipe(helium_width_ratio=helium_width_ratio)
    cube = np.zeros((*sky.peak.shape, len(VELOCITY_KMS)), dtype=np.float32)
    for peak, centre in [(sky.peak, sky.centre_kms), (sky.second_peak, sky.second_centre_kms)]:
        for y, row in enumerate(peak):
            x = np.flatnonzero(row)
            offset, fwhm = VELOCITY_KMS - centre[y, x, None], sky.fwhm_kms[y, x]
            cube[y, x] += recombination_lines(
                offset, row[x], fwhm, ratio[y, x], recipe, carbon=carbon, wing_share=wing_share
            )
    return cube


def recombination_lines(
    offset_kms: FloatArray,
    peak: FloatArray,
    fwhm_kms: FloatArray,
    y_plus: FloatArray | float,
    recipe: Recipe,
    *,
    carbon: float = 0.0,
    wing_share: float = 0.0,
) -> Float32Array:
    """Hydrogen, helium and carbon at (spectrum, channel) offsets from the hydrogen centroid."""
    offset = offset_kms.astype(np.float32)

    def line(height: FloatArray, centre: float, fwhm: FloatArray, wings: float) -> Float32Array:
        square = ((offset - centre) / fwhm[:, None].astype(np.float32)) ** 2
        shape = np.exp(-np.minimum(FWHM_PER_SIGMA**2 / 2 * square, 60))
        if wings:
            shape += wings * (1 / (1 + 4 * square) - shape)
        return np.asarray(height[:, None].astype(np.float32) * shape)

    narrowing = recipe.width_ratio
    lines = line(peak, 0.0, fwhm_kms, wing_share)
    lines += line(
        peak * y_plus / narrowing, recipe.helium_offset_kms, narrowing * fwhm_kms, wing_share
    )
    if carbon and recipe.carbon_offset_kms is not None:
        lines += line(
            carbon * peak, recipe.carbon_offset_kms, np.full(len(peak), _CARBON_FWHM_KMS), 0
        )
    return lines


def draw_noise(
    shape: tuple[int, int],
    rng: np.random.Generator,
    *,
    sigma_pixels: float = 0.0,
    hanning: bool = False,
) -> Float32Array:
    """(y, x, channel) noise of unit rms, smoothed on the sky and, optionally, along the band."""
    noise = rng.standard_normal((*shape, len(VELOCITY_KMS)), dtype=np.float32)
    if hanning:
        smooth = np.roll(noise, 1, axis=2) + 2 * noise + np.roll(noise, -1, axis=2)
        noise = np.asarray(smooth / 6**0.5, dtype=np.float32)
    if sigma_pixels:
        along_y, along_x = (_smoothing_matrix(n, sigma_pixels) for n in shape)
        noise = (along_y @ noise.reshape(shape[0], -1)).reshape(noise.shape)
        noise = along_x @ noise
    return noise


def _smoothing_matrix(n: int, sigma_pixels: float) -> Float32Array:
    """Gaussian smoothing along one axis that keeps the variance of white noise."""
    distance = np.subtract.outer(np.arange(n), np.arange(n)) / sigma_pixels
    matrix = np.where(np.abs(distance) < 5, np.exp(-0.5 * np.minimum(distance**2, 25)), 0)
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True), dtype=np.float32)


def _baseline_residuals(sky: Sky, rng: np.random.Generator) -> Float32Array:
    """A cubic of a few mK in each spaxel, partly common to the field and larger on sources."""
    shape = sky.peak.shape[0], sky.peak.shape[1]
    common = (0.3, -0.8, 0.7, 0.6)
    terms = np.stack([mean + 0.5 * smooth_noise(shape, 6.0, rng) for mean in common], axis=-1)
    terms *= (0.002 + 0.01 * sky.peak)[..., None]
    basis = np.polynomial.legendre.legvander(VELOCITY_KMS / 300, len(common) - 1)
    return np.asarray(terms.astype(np.float32) @ basis.T.astype(np.float32))


@dataclass(frozen=True, repr=False)
class Strip:
    """A (y, x, channel) cube, and its H II regions as rows of (x, y, radius) in pixels."""

    cube: Float32Array
    regions: FloatArray


def draw_strip(
    lon_deg: float,
    radii_kpc: tuple[float, float],
    shape: tuple[int, int],
    rng: np.random.Generator,
    y_plus: float,
    gradient_per_kpc: float = GRADIENT_PER_KPC,
    hii_offset: float = HII_OFFSET,
) -> Strip:
    """Draw a field whose gas runs from one Galactocentric radius to another, from left to right.

    Its noise is shared between neighbouring spaxels, as in a gridded map.
    """
    sky = draw_sky(shape, rng)
    least = SUN_KPC * abs(np.sin(np.radians(lon_deg)))
    radius = np.broadcast_to(np.maximum(np.linspace(*radii_kpc, shape[1]), least), shape)
    peak = 0.06 + np.minimum(sky.peak, 0.6)
    sky = replace(sky, peak=peak, centre_kms=velocity_kms(lon_deg, radius), second_peak=0 * peak)
    ratio = y_plus + gradient_per_kpc * (radius - PIVOT_KPC)
    ratio += hii_offset * np.any(list(sky.in_each_region), axis=0)
    cube = draw_noise(shape, rng, sigma_pixels=1.3) * noise_level(sky)[..., None]
    return Strip(cube + emission(sky, ratio), sky.regions)
