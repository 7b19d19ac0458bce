"""One lmfit model of hydrogen, helium, carbon and the baseline, with y+ as a parameter.

Hydrogen is a core and a wing Gaussian. Helium is that profile shifted, narrowed and scaled to y+
times its area. Carbon is one Gaussian. The baseline is linear in its coefficients, so it is solved
exactly at every step instead of being searched for.

Inside the model, velocities are in units of the hydrogen FWHM and intensities in units of its
peak, so the priors suit any pair of lines.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from yplus_study.arrays import FWHM_PER_SIGMA, GAUSSIAN_AREA, BoolArray, FloatArray
from yplus_study.averaging.baseline import polynomial_basis
from yplus_study.fitting.lines import LineFit
from yplus_study.fitting.published import on_bound
from yplus_study.recipe import Recipe


class Parameter(NamedTuple):
    """A start value, which is also the mean of a Gaussian prior of width ``spread``, and bounds."""

    start: float
    spread: float = math.inf
    low: float = -math.inf
    high: float = math.inf


def parameters(hydrogen: LineFit, recipe: Recipe) -> dict[str, Parameter]:
    """The model's parameters, in the order of `components`. Widths are logarithms.

    The priors only keep a shape defined while its line is too faint to define it.
    """
    unit = hydrogen.fwhm_kms
    helium_width = math.log(recipe.helium_width_ratio)
    hydrogen_low, hydrogen_high = (edge / unit for edge in recipe.hydrogen_window)
    helium_low, helium_high = (edge / unit for edge in recipe.helium_window)
    carbon = (recipe.carbon_offset_kms or 0.0) / unit
    return {
        "hydrogen area": Parameter(GAUSSIAN_AREA),
        "hydrogen centre": Parameter(hydrogen.centre_kms / unit, low=hydrogen_low, high=hydrogen_high),
        "hydrogen width": Parameter(0.0, low=-1.5, high=1.0),
        "wing share": Parameter(0.05, 0.5, -0.6, 0.95),
        "wing offset": Parameter(0.0, 0.3, -2.0, 2.0),
        "wing width": Parameter(math.log(1.8), 0.2, 0.1, 1.7),
        "y+": Parameter(0.05),
        "helium centre": Parameter(recipe.helium_offset_kms / unit, 0.07, helium_low, helium_high),
        "helium width": Parameter(helium_width, 0.2, helium_width - 1.2, helium_width + 1.0),
        "carbon area": Parameter(0.0),
        "carbon centre": Parameter(carbon, 0.08, carbon - 0.5, carbon + 0.5),
        "carbon width": Parameter(math.log(0.3), 0.3, -3.0, 0.0),
    }


Y_PLUS = 6
_N_WITHOUT_CARBON = 9


def components(theta: NDArray[Any]) -> NDArray[Any]:
    """(area, centre, FWHM) of H core, H wing, He core, He wing and, if it is fitted, carbon."""
    area, centre, width, share, offset, wing_width, ratio, helium_offset, helium_width = theta[:9]
    core, wing, narrowing = np.exp(width), np.exp(width + wing_width), np.exp(helium_width)
    helium = centre + helium_offset
    rows = [
        (area * (1 - share), centre, core),
        (area * share, centre + offset, wing),
        (ratio * area * (1 - share), helium, narrowing * core),
        (ratio * area * share, helium + narrowing * offset, narrowing * wing),
    ]
    if len(theta) > _N_WITHOUT_CARBON:
        rows.append((theta[9], centre + theta[10], np.exp(theta[11])))
    return np.array(rows)


def profiles(velocity: FloatArray, gaussians: FloatArray) -> FloatArray:
    """(component, channel) intensities of rows of (area, centre, FWHM)."""
    area, centre, fwhm = gaussians.T[:, :, None]
    u = FWHM_PER_SIGMA * (velocity - centre) / fwhm
    return np.asarray(area / (GAUSSIAN_AREA * fwhm) * np.exp(-0.5 * np.minimum(u * u, 200)))


def _jacobian(velocity: FloatArray, theta: FloatArray) -> FloatArray:
    """(parameter, channel) derivatives of the sum of the lines."""
    gaussians = components(theta)
    area, centre, fwhm = gaussians.T[:, :, None]
    shape = profiles(velocity, np.column_stack([np.ones(len(area)), gaussians[:, 1:]]))
    u = FWHM_PER_SIGMA * (velocity - centre) / fwhm
    slope = area * shape / fwhm
    by_gaussian = np.stack([shape, slope * u * FWHM_PER_SIGMA, slope * (u * u - 1)], axis=1)
    # A complex step differentiates `components` exactly, so its ties are written only once.
    chain = components(theta[:, None] + 1e-20j * np.eye(len(theta))).imag / 1e-20
    return np.asarray(chain.reshape(-1, len(theta)).T @ by_gaussian.reshape(-1, len(velocity)))


@dataclass(frozen=True)
class Solution:
    """The best fit, in the model's units.

    Attributes
    ----------
    sensitivity
        (parameter, channel): change of each parameter per unit change of each channel.
    prior_sensitivity
        (parameter, prior): change of each parameter when a prior's mean moves by its spread.
    """

    theta: FloatArray
    baseline: FloatArray
    lines: FloatArray
    sensitivity: FloatArray
    prior_sensitivity: FloatArray
    on_bounds: tuple[str, ...]
    converged: bool


@dataclass(frozen=True)
class JointModel:
    """The model on one grid, with the channels to fit and their noise."""

    velocity: FloatArray
    fitted: BoolArray
    sigma: FloatArray
    parameters: dict[str, Parameter]

    def solve(self, intensity: FloatArray, order: int, start: FloatArray | None = None) -> Solution:
        """Fit the intensities with a baseline of the given order."""
        import lmfit  # Slow to import, and not needed to refuse bad input.

        velocity, sigma = self.velocity[self.fitted], self.sigma[self.fitted]
        basis = polynomial_basis(len(self.velocity), order)
        polynomials, triangle = np.linalg.qr(basis[self.fitted] / sigma[:, None])
        mean, spread, low, high = np.array(list(self.parameters.values())).T
        prior = np.diag(1 / spread)

        def beyond_baseline(values: FloatArray) -> FloatArray:
            scaled = values / sigma
            return np.asarray(scaled - scaled @ polynomials @ polynomials.T)

        def residual(free: lmfit.Parameters) -> FloatArray:
            theta = np.array([p.value for p in free.values()])
            lines = profiles(velocity, components(theta)).sum(axis=0)
            misfit = beyond_baseline(lines - intensity[self.fitted])
            return np.concatenate([misfit, (theta - mean) / spread])

        def jacobian(free: lmfit.Parameters) -> FloatArray:
            theta = np.array([p.value for p in free.values()])
            return np.vstack([beyond_baseline(_jacobian(velocity, theta)).T, prior])

        # lmfit cannot move a parameter that starts on a bound.
        margin = np.where(np.isfinite(high - low), 0.01 * (high - low), 0.0)
        first = np.clip(mean if start is None else start, low + margin, high - margin)
        free = lmfit.Parameters()
        for i in range(len(first)):
            free.add(f"p{i}", first[i], min=low[i], max=high[i])
        minimizer = lmfit.Minimizer(residual, free, calc_covar=False)
        with np.errstate(invalid="ignore"):
            result = minimizer.leastsq(Dfun=jacobian, ftol=1e-9, xtol=1e-9, max_nfev=400)

        theta = np.array([p.value for p in result.params.values()])
        inverse = np.linalg.pinv(jacobian(result.params), rcond=1e-13)
        sensitivity = np.zeros((len(theta), len(self.velocity)))
        sensitivity[:, self.fitted] = inverse[:, : len(velocity)] / sigma
        lines = profiles(self.velocity, components(theta)).sum(axis=0)
        terms = np.linalg.solve(triangle, (intensity - lines)[self.fitted] / sigma @ polynomials)
        on_bounds = tuple(
            name
            for (name, p), value in zip(self.parameters.items(), theta, strict=True)
            if on_bound(value, p.low, p.high)
        )
        return Solution(
            theta,
            basis @ terms,
            lines,
            sensitivity,
            inverse[:, len(velocity) :],
            on_bounds,
            bool(result.success),
        )


def line_shapes(theta: FloatArray) -> FloatArray:
    """Peak, centre and FWHM of the whole hydrogen profile, then of helium."""
    gaussians = components(theta)[:2]
    velocity = theta[1] + np.exp(theta[2]) * np.linspace(-3, 3, 1201)
    profile = profiles(velocity, gaussians).sum(axis=0) * np.sign(theta[0])
    top = int(np.argmax(profile))
    left = np.interp(profile[top] / 2, np.maximum.accumulate(profile[: top + 1]), velocity[: top + 1])
    right = np.interp(
        profile[top] / 2, np.maximum.accumulate(profile[top:][::-1]), velocity[top:][::-1]
    )
    peak, centre, fwhm = profile[top], (left + right) / 2, right - left
    ratio, offset, narrowing = theta[Y_PLUS], theta[7], np.exp(theta[8])
    helium_centre = theta[1] + offset + narrowing * (centre - theta[1])
    return np.array([peak, centre, fwhm, ratio * peak / narrowing, helium_centre, narrowing * fwhm])
