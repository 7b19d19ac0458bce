"""Tiles of a synthetic survey, with the faults that do not average down over its sightlines."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.generators.spectra import Gas

VELOCITY = np.arange(-270.0, 330.1, 2.0)
SHAPE, PIXELS_PER_DEGREE, RMS = (26, 40), 120, 0.006
#: The longitude of each tile, and the Galactocentric radius of its gas in kpc.
PLACES = ((23.0, 4.6), (27.0, 5.3), (32.0, 6.1), (38.0, 6.9))


@dataclass(frozen=True)
class Survey:
    """y+ is 0.08 at 6 kpc in H II regions, and changes per kpc and per arcminute from them.

    ``stripes`` and ``ripple`` are the rms of each scan's baseline and of the one that all tiles
    share, over that of the noise. Outer tiles have fewer H II regions if ``thins_out``.
    """

    arms: bool = False
    stripes: float = 0.0
    ripple: float = 0.0
    per_kpc: float = 0.0
    per_arcmin: float = 0.0
    thins_out: bool = False

    def tile(self, draw, number, sign=1):
        """Return a (y, x, channel) cube, each spaxel's direction and region, and the circles.

        ``sign`` is that of the noise and the baselines. The mean of both shows a bias quickly.
        """
        rng, (lon, radius) = np.random.default_rng([draw, number]), PLACES[number]
        y, x = np.indices(SHAPE)

        def smooth(sigma=4):
            field = gaussian_filter(rng.standard_normal(SHAPE), sigma)
            return (field - field.mean()) / field.std()

        def gas(peak, centre):
            # All the gas of a survey is hotter or cooler than the fit expects.
            usual = np.random.default_rng(draw).uniform(6000, 10000)
            line = Gas(fwhm=rng.uniform(24, 30), temperature=usual, tail=rng.uniform(0, 0.04))
            line = replace(line, y_plus=ratio[..., None], carbon=rng.uniform(0, 0.01))
            return peak[..., None] * line(VELOCITY - centre[..., None])

        spots = np.array([[7, 7], [32, 8], [20, 19], [34, 20]]) + rng.uniform(-2, 2, (4, 2))
        spots = spots[: 4 - number if self.thins_out else 3]
        distance = np.hypot(x[..., None] - spots[:, 0], y[..., None] - spots[:, 1])
        region = np.where(distance.min(axis=-1) < 4, 4 * number + distance.argmin(axis=-1), -1)
        arcmin = np.maximum(distance.min(axis=-1) - 4, 0) * 60 / PIXELS_PER_DEGREE
        radius = radius + 0.08 * smooth(6)
        ratio = 0.08 + self.per_kpc * (radius - 6) + self.per_arcmin * arcmin
        centre = 236 * np.sin(np.radians(lon)) * (8.15 / radius - 1)
        diffuse = 0.04 * np.exp(0.3 * smooth())
        cube = gas(
            diffuse + np.exp(-((distance / 3) ** 2)) @ rng.uniform(0.1, 0.4, len(spots)), centre
        )
        for share, offset in ((0.5, -48), (0.25, -80))[: 2 * self.arms]:
            cube += gas(
                0.04 * share * np.exp(0.5 * smooth()), centre.mean() + offset + 4 * smooth()
            )
        noise = gaussian_filter(rng.standard_normal(cube.shape), (1.1, 1.1, 0), mode="wrap")
        scans = gaussian_filter([_ripple(rng) for _ in range(SHAPE[0])], (1, 0))
        noise = noise / noise.std() + self.stripes * scans[:, None] / scans.std()
        cube += RMS * sign * (noise + self.ripple * _ripple(np.random.default_rng([draw, 9, 9])))
        circles = np.column_stack(
            [_directions(lon, *spots.T), np.full(len(spots), 4 / PIXELS_PER_DEGREE)]
        )
        return cube, _directions(lon, x.ravel(), y.ravel()), region.ravel(), circles


def _ripple(rng):
    """Noise of unit rms whose periods are 70 to 400 km/s."""
    period, phase = 1 / rng.uniform(1 / 400, 1 / 70, (6, 1)), rng.uniform(0, 2 * np.pi, (6, 1))
    return np.cos(2 * np.pi * VELOCITY / period + phase).sum(axis=0) / np.sqrt(3)


def _directions(lon, x, y):
    lon, lat = np.radians([lon - x / PIXELS_PER_DEGREE, (y - SHAPE[0] / 2) / PIXELS_PER_DEGREE])
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
