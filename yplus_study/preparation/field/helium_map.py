"""Finding a compact cloud on helium, where helium's map is no multiple of hydrogen's.

One spectrum cannot tell helium from hydrogen that is 122 km/s slower. But helium follows hydrogen
across the sky, and another cloud does not. A real change of y+ does not follow it either, so a
patch is called a cloud only if its line has the wrong centre or width for helium, or if it makes
helium higher than is usual anywhere. A nebula may be that rich all the same. It is believed if its
line is bright, has helium's shape, and follows the nebula's own hydrogen.

The outline follows the smooth model of the cloud and not the data, so it is not drawn by the noise
that is then averaged.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.methods import HIGHEST_PLAUSIBLE_Y_PLUS, HIGHEST_POSSIBLE_Y_PLUS
from yplus_study.core.notice_kinds import CLOUD_LEFT_OUT, GAS_ON_HELIUM
from yplus_study.core.spectra import spread_sample
from yplus_study.preparation.field.findings import GAS_SPREAD
from yplus_study.preparation.field.line_maps import LineMaps
from yplus_study.preparation.field.stripes import scan_numbers
from yplus_study.settings.recipe import Recipe

#: Whatever the y+ of a field is, a part of it may exceed that by this much.
_MOST_EXCESS = 0.04
#: Helium is narrower than hydrogen, so the ratio of their heights is about this times y+.
_HEIGHT_PER_Y_PLUS = 1.15
#: Patches are sought with these σ in pixels, or with larger ones if the noise is smoother.
_SIZES_PIXELS = (1.5, 2.2, 3.2, 4.6, 7.0)
_MAX_PATCHES = 5
#: A field has about one independent place for a patch in this many pixels, and noise is to pass
#: for a patch in this share of fields.
_PIXELS_PER_TRIAL, _FALSE_ALARMS = 25.0, 0.001
#: By this many σ a patch, and a level that covers the field, must exceed any true y+. A patch
#: above the last is too close to call.
_CLOUD_SIGMA, _WIDESPREAD_SIGMA, _DOUBTFUL_SIGMA = 1.0, 3.0, -0.5
#: A line whose centre or width is this many σ from helium's is not helium alone.
_MISSHAPEN_SIGMA = 3.0
#: A rich nebula needs an excess of this many σ, or it is too close to call. No more than the second
#: number, as a share of that excess, may fail to follow hydrogen.
_NEBULA_SIGMA, _MOST_ASTRAY = 10.0, 0.15
#: A patch reaches as far as it has this share of its height.
_EDGE = 0.15
#: Hydrogen that varies by less than this share of its mean is too even to tell a level from.
_LEAST_CONTRAST = 0.3
#: The noise is measured at up to this many line-free velocities.
_N_NOISE_MAPS = 8
#: Scans are sought in these directions. One is bad above the second number of σ, and the scans
#: beside it, into which the gridding has spread it, above the third.
_SCAN_ANGLES_DEG, _BAD_SCAN_SIGMA, _BESIDE_SIGMA = range(0, 180, 15), 5.0, 2.5
#: A spaxel is always left out if the cloud has more than the first share of its hydrogen's peak,
#: and never if it has less than the second.
_MOST_KEPT, _LEAST_LEFT_OUT = 0.08, 0.01
#: The outline is drawn for the least error if the model of what is kept is wrong by this share.
_DOUBT = 0.35
#: If less than this share of the signal lies outside the clouds, they cannot be left out.
_LEAST_SIGNAL_LEFT = 0.01


class Patch(NamedTuple):
    """An elliptical Gaussian of unit height on the sky, in pixels."""

    x: float
    y: float
    log_sigma_x: float
    log_sigma_y: float
    shear: float = 0.0

    def at(self, x: IntArray, y: IntArray) -> FloatArray:
        along = (x - self.x) / math.exp(self.log_sigma_x)
        across = (y - self.y - self.shear * (x - self.x)) / math.exp(self.log_sigma_y)
        return np.asarray(np.exp(-(along**2 + across**2) / 2))


class Scans(NamedTuple):
    """The heights of some of the scans that run in one direction, by their numbers."""

    angle_deg: float
    first: int
    heights: FloatArray

    def at(self, x: IntArray, y: IntArray) -> FloatArray:
        scan = scan_numbers(x, y, self.angle_deg) - self.first
        return np.asarray(np.interp(scan, np.arange(len(self.heights)), self.heights, 0, 0))


class Excess(NamedTuple):
    """A patch of ``sigma`` σ, the best of so many ``trials``, and what it adds to each row's y+."""

    sigma: float
    trials: float
    patch: Patch
    y_plus: FloatArray


class NotHelium(NamedTuple):
    """The heights of what lies at helium's place and is not helium.

    ``clouds`` has a value for every spectrum, and ``widespread`` is the same in all. ``possible``
    is like ``clouds``, for the patches that may be a real change of y+ as well. ``noise`` is the
    rms that a spaxel of unit weight would need, were it independent, to explain that of sums.
    ``in_scans`` says that most of the clouds follow the scans, as interference does.
    """

    clouds: FloatArray
    possible: FloatArray
    widespread: float = 0.0
    noise: float = 0.0
    in_scans: bool = False


@dataclass(frozen=True)
class HeliumMap:
    """The heights of the lines in the spaxels ``rows``, each multiplied by ``root``.

    ``root`` is the square root of a spaxel's weight, so all have the same noise. ``peak`` is the
    catalogue's, which is less noisy than ``hydrogen``. ``noise`` is (row, line-free velocity).
    """

    maps: LineMaps
    rows: IntArray
    root: FloatArray
    peak: FloatArray
    hydrogen: FloatArray
    helium: FloatArray
    noise: FloatArray

    @classmethod
    def of(cls, catalog: Catalog, maps: LineMaps, recipe: Recipe) -> Self:
        usable, centre_kms = catalog.usable(None), catalog.centre_kms
        usual_kms = float(np.percentile(centre_kms[usable], 50, method="lower"))
        free = spread_sample(maps.line_free_bins(usual_kms, recipe), _N_NOISE_MAPS)
        lines_kms = centre_kms[:, None] + [0.0, recipe.helium_offset_kms]
        free_kms = np.tile(maps.velocity_kms[free], (len(usable), 1))
        heights = maps.heights_at(np.hstack([lines_kms, free_kms]))
        # Where a cloud is the strongest line, the spectrum is aligned on it and comes to no harm.
        is_cloud = np.abs(centre_kms - usual_kms - recipe.helium_offset_kms) < maps.fwhm_kms
        rows = np.flatnonzero(usable & ~is_cloud & np.isfinite(heights[:, :2]).all(axis=1))
        root = np.median(catalog.rms[usable]) / catalog.rms[rows]
        hydrogen, helium, *_ = (scaled := root[:, None] * np.nan_to_num(heights[rows])).T
        noise = scaled[:, 2:][:, scaled[:, 2:].any(axis=0)]
        return cls(maps, rows, root, root * catalog.peak[rows], hydrogen, helium, noise)

    def y_plus(self, not_helium: NotHelium) -> float:
        """Return a rough y+ of the bright spaxels, or NaN if there are none."""
        helium = self.peak @ (self.helium - self.root * not_helium.clouds[self.rows])
        hydrogen = _HEIGHT_PER_Y_PLUS * self.peak @ self.hydrogen
        return float(helium / hydrogen) if hydrogen > 0 else np.nan

    def not_helium(self, length: float, misshape: Callable[[FloatArray], float]) -> NotHelium:
        """Find what is not helium.

        ``length`` is the `correlation_length` of the noise. ``misshape`` takes a weight for every
        spectrum, and returns the `Fit.helium_misshape` of their average.
        """
        clouds, possible = np.zeros((2, len(self.maps.x)))
        if len(self.rows) < _PIXELS_PER_TRIAL or not self.noise.size:
            return NotHelium(clouds, possible)
        patches, noise = self._patches(length)
        terms = self._terms(patches)
        ratio, level, *heights = np.linalg.lstsq(terms, self.helium)[0]
        most = max(
            _HEIGHT_PER_Y_PLUS * HIGHEST_PLAUSIBLE_Y_PLUS, ratio + _HEIGHT_PER_Y_PLUS * _MOST_EXCESS
        )
        beyond = self.helium - most * self.hydrogen

        def where_too_high(emission: FloatArray) -> FloatArray:
            return np.asarray(np.maximum(emission - (most - ratio) * self.peak, 0.0))

        in_scans = 0.0
        errors = noise * np.linalg.norm(np.linalg.pinv(terms)[2:], axis=1)
        for patch, height, error, term in zip(patches, heights, errors, terms.T[2:], strict=True):
            if height <= 0:
                continue
            sigma, added = -math.inf, height * patch.at(self.maps.x, self.maps.y)
            if (test := where_too_high(height * term)).any():
                # Widespread gas may be twice as bright in places without being a cloud.
                excess = test @ (beyond - 2 * max(level, 0.0) * self.root)
                sigma = excess / (noise * np.linalg.norm(test))
            if isinstance(patch, Patch) and (inside := term > _EDGE * self.root).any():
                weight = np.zeros(len(added))
                weight[self.rows] = inside * term * self.root
                left = self.helium - terms @ [ratio, level, *heights] + height * term
                if misshape(weight) > _MISSHAPEN_SIGMA:
                    sigma = math.inf
                elif self._follows_hydrogen(left[inside], term[inside], inside):
                    is_clear = height > _NEBULA_SIGMA * error
                    sigma = -math.inf if is_clear else min(sigma, _CLOUD_SIGMA)
            if sigma > _CLOUD_SIGMA:
                clouds += added
                in_scans += added.sum() * isinstance(patch, Scans)
            elif sigma > _DOUBTFUL_SIGMA:
                possible += added
        # The noise of a level includes the ripples that all the spaxels share.
        test = where_too_high(level * self.root)
        excess = test @ (beyond - self.root * clouds[self.rows])
        needed = _CLOUD_SIGMA if clouds.any() else _WIDESPREAD_SIGMA
        is_widespread = excess > needed * _rms((test @ self.noise)[None, :]) and self._has_contrast
        widespread = float(level) if is_widespread else 0.0
        return NotHelium(clouds, possible, widespread, noise, in_scans > clouds.sum() / 2)

    def _follows_hydrogen(self, excess: FloatArray, patch: FloatArray, inside: BoolArray) -> bool:
        """Whether the excess ``inside`` a patch is one possible y+ times the hydrogen there."""
        peak = self.peak[inside]
        y_plus = peak @ self.helium[inside] / (_HEIGHT_PER_Y_PLUS * peak @ peak)
        as_patch, as_nebula = (excess @ x / np.linalg.norm(x) for x in (patch, peak))
        follows = as_nebula > math.sqrt(1 - _MOST_ASTRAY**2) * abs(as_patch)
        is_possible = y_plus < HIGHEST_POSSIBLE_Y_PLUS + _MOST_EXCESS
        return bool(follows and is_possible)

    def clearest_excess(self, length: float) -> Excess | None:
        """Return the clearest patch of excess helium, or None if the field is too small for one."""
        sizes, trials = self._search(length)
        if len(self.rows) < _PIXELS_PER_TRIAL or not (self.noise.size and sizes):
            return None
        basis = np.linalg.qr(self._terms([]))[0]
        sigma, _, patch = max(self._clearest(basis, size) for size in sizes)
        height = np.linalg.lstsq(self._terms([patch]), self.helium)[0][-1]
        y_plus = height * patch.at(*self._pixels) * self.root / self.peak / _HEIGHT_PER_Y_PLUS
        return Excess(sigma, trials, patch, y_plus)

    def _search(self, length: float) -> tuple[list[float], float]:
        """Return the sizes of patch to try, and the number of independent places for one."""
        stretch = max(1.0, length / _SIZES_PIXELS[0])
        sizes = [stretch * x for x in _SIZES_PIXELS if x < max(self.maps.shape) / 4 / stretch]
        return sizes, max(len(self.rows) / (_PIXELS_PER_TRIAL * stretch**2), 10.0)

    @property
    def _has_contrast(self) -> bool:
        """Whether hydrogen varies enough across the sky for a level to be told from its helium."""
        mean = self.root * (self.root @ self.hydrogen) / (self.root @ self.root)
        variance = np.mean((self.hydrogen - mean) ** 2) - _rms(self.noise) ** 2
        return bool(variance > _LEAST_CONTRAST**2 * np.mean(mean**2))

    @cached_property
    def _pixels(self) -> tuple[IntArray, IntArray]:
        return self.maps.x[self.rows], self.maps.y[self.rows]

    def _terms(self, patches: Sequence[Patch | Scans]) -> FloatArray:
        shapes = (self.root * patch.at(*self._pixels) for patch in patches)
        return np.column_stack([self.hydrogen, self.root, *shapes])

    def _patches(self, length: float) -> tuple[list[Patch | Scans], float]:
        """Return the patches of excess helium, the clearest first, and `NotHelium.noise`."""
        sizes, trials = self._search(length)
        needed = math.sqrt(2 * math.log(trials / _FALSE_ALARMS))
        patches: list[Patch | Scans] = []
        noise = 0.0
        while sizes and len(patches) < _MAX_PATCHES:
            basis = np.linalg.qr(self._terms(patches))[0]
            sigma, own_noise, patch = max(self._clearest(basis, size) for size in sizes)
            found: list[Patch | Scans] = [*self._bad_scans(patches)]
            if sigma >= needed:
                found.append(self._refined(basis, patch, own_noise))
            if not found:
                break
            noise = noise or own_noise
            patches.append(min(found, key=lambda shape: self._misfit([*patches, shape])))
        return patches, noise

    def _misfit(self, patches: Sequence[Patch | Scans]) -> float:
        terms = self._terms(patches)
        return float(np.sum((self.helium - terms @ np.linalg.lstsq(terms, self.helium)[0]) ** 2))

    def _bad_scans(self, patches: Sequence[Patch | Scans]) -> Iterator[Scans]:
        """Yield, for each direction that has any, the scans with an excess from end to end."""
        from scipy.ndimage import binary_propagation

        maps, terms = np.column_stack([self.helium, self.noise]), self._terms(patches)
        left = (maps - terms @ np.linalg.lstsq(terms, maps)[0]) * self.root[:, None]
        for angle_deg in _SCAN_ANGLES_DEG:
            scan = scan_numbers(*self._pixels, angle_deg)
            first, scan = int(scan.min()), scan - scan.min()
            weight = np.maximum(np.bincount(scan, self.root**2), 1e-30)
            means = np.array([np.bincount(scan, column) for column in left.T]) / weight
            # The level has risen over the bad scans, so the usual scan stands for zero.
            means -= np.median(means, axis=1, keepdims=True)
            sigma = means * np.sqrt(weight)
            is_long = weight > weight.max() / 2
            sigma = sigma[0] / max(_rms(sigma[1:, is_long].T), 1e-30)
            is_bad = binary_propagation(
                is_long & (sigma > _BAD_SCAN_SIGMA), mask=sigma > _BESIDE_SIGMA
            )
            if is_bad.any() and is_bad[is_long].mean() < 0.5:
                heights = self._heights_of(scan, is_bad, terms)
                yield Scans(angle_deg, first, heights / (np.abs(heights).max() or 1))

    def _heights_of(self, scan: IntArray, is_bad: BoolArray, terms: FloatArray) -> FloatArray:
        """Return what each bad scan has beyond a fit of some terms to the good ones."""
        good = ~is_bad[scan]
        left = self.helium - terms @ np.linalg.lstsq(terms[good], self.helium[good])[0]
        weight = np.maximum(np.bincount(scan, self.root**2), 1e-30)
        return np.asarray(is_bad * np.maximum(np.bincount(scan, self.root * left) / weight, 0))

    def _clearest(self, basis: FloatArray, size: float) -> tuple[float, float, Patch]:
        """Return the σ, the noise and the place of the round patch that adds most to a basis."""
        from scipy.ndimage import gaussian_filter

        x, y = self._pixels

        def summed(columns: FloatArray, pixels: float) -> FloatArray:
            images = np.zeros((columns.shape[1], *self.maps.shape), dtype=np.float32)
            images[:, y, x] = self.root * columns.T
            images = gaussian_filter(images, pixels, mode="constant", truncate=3, axes=(1, 2))
            return np.asarray(2 * math.pi * pixels**2 * images[:, y, x].T)

        maps = np.column_stack([self.helium, self.noise])
        whole = summed(self.root[:, None], size / math.sqrt(2))[:, 0]
        # The part of a patch that looks like hydrogen, or like a patch already found, says nothing.
        new = np.maximum(whole - np.sum(summed(basis, size) ** 2, axis=1), 0.02 * whole)
        found = summed(maps - basis @ (basis.T @ maps), size) / np.sqrt(new)[:, None]
        noise, best = _rms(found[:, 1:]), int(np.argmax(found[:, 0]))
        patch = Patch(x[best], y[best], math.log(size), math.log(size))
        return (found[best, 0] / noise if noise else 0.0), noise, patch

    def _refined(self, basis: FloatArray, start: Patch, noise: float) -> Patch:
        """Fit the place and the shape of a patch, which is expected to be nearly round."""
        from scipy.optimize import least_squares

        x, y = self._pixels
        near: BoolArray = np.hypot(x - start.x, y - start.y) < 8 * math.exp(start.log_sigma_x)
        x, y, left = x[near], y[near], (self.helium - basis @ (basis.T @ self.helium))[near]
        root, basis = self.root[near], basis[near]

        def residuals(numbers: FloatArray) -> FloatArray:
            patch = Patch(*numbers)
            shape = root * patch.at(x, y)
            shape -= basis @ (basis.T @ shape)
            misfit = left - shape * (shape @ left) / (shape @ shape + 1e-12)
            size = (patch.log_sigma_x + patch.log_sigma_y) / 2 - start.log_sigma_x
            priors = (patch.log_sigma_x - patch.log_sigma_y) / 0.3, patch.shear / 0.3, size / 0.4
            return np.append(misfit / noise, priors)

        return Patch(*least_squares(residuals, np.array(start, dtype=float), max_nfev=30).x)


def _rms(maps: FloatArray) -> float:
    """Return the rms of some maps, as (spaxel, map), without the few that may hold gas."""
    squares = np.mean(maps**2, axis=0)
    most = (4 if len(maps) > 1 else 25) * np.median(squares)
    return math.sqrt(squares[squares <= most].mean())


def with_clouds(catalog: Catalog, helium: HeliumMap, found: NotHelium) -> Catalog:
    """Enter the clouds in a catalogue, mark the spaxels that are left out, and add a notice."""
    if not (found.clouds.any() or found.possible.any()):
        return catalog
    # Half of a patch that may be a cloud is modelled, so that the error covers all of it or none.
    possible = found.possible / 2
    notices = [GAS_ON_HELIUM("possible", spread=GAS_SPREAD)] if possible.any() else []
    if not found.clouds.any():
        return replace(catalog, cloud_peak=possible, notices=(*catalog.notices, *notices))
    cloud_peak = np.zeros(len(found.clouds))
    cloud_peak[helium.rows] = found.clouds[helium.rows]
    share = (cloud_peak / catalog.peak)[helium.rows]
    order = np.argsort(share)
    share, signal = share[order], helium.peak[order] ** 2
    # Each spaxel that is kept lowers the noise, and adds to the doubt about what is modelled.
    kept = np.cumsum(signal)
    variance = found.noise**2 / kept + (_DOUBT * np.cumsum(signal * share) / kept) ** 2
    limit = np.clip(share[np.argmin(variance)], _LEAST_LEFT_OUT, _MOST_KEPT)
    lost = signal[share > limit].sum() / kept[-1]
    on_cloud = np.zeros(len(cloud_peak), dtype=bool)
    if lost > 1 - _LEAST_SIGNAL_LEFT:
        notice = GAS_ON_HELIUM("everywhere", spread=GAS_SPREAD)
    else:
        on_cloud[helium.rows[order[share > limit]]] = True
        notice = CLOUD_LEFT_OUT(
            "scans" if found.in_scans else "", n_spaxels=on_cloud.sum(), lost=lost
        )
    catalog = replace(catalog.leaving_out(on_cloud), cloud_peak=cloud_peak + possible)
    return replace(catalog, notices=(*catalog.notices, notice, *notices))
