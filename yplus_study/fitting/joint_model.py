"""One lmfit model of hydrogen, helium, carbon and the baseline, with y+ as a parameter.

Hydrogen is a Gaussian core, a broader Gaussian wing and a Lorentzian tail, as pressure broadening
gives. Helium is that profile shifted, narrowed and scaled to y+ times its area. Carbon is one
Gaussian. The baseline is linear in its coefficients, so it is solved exactly at every step instead
of being searched for.

Inside the model, velocities are in units of the hydrogen FWHM and intensities in units of its
peak, so the priors suit any pair of lines.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from yplus_study.averaging.baseline import polynomial_basis
from yplus_study.core.arrays import FWHM_PER_SIGMA, GAUSSIAN_AREA, BoolArray, FloatArray
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.gaussian_fits import on_bound
from yplus_study.fitting.lines import LineFit

#: The value of each of the model's parameters, by name.
Values = dict[str, Any]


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
        "hydrogen_area": Parameter(GAUSSIAN_AREA),
        "hydrogen_centre": Parameter(
            hydrogen.centre_kms / unit, low=hydrogen_low, high=hydrogen_high
        ),
        "hydrogen_width": Parameter(0.0, low=-1.5, high=1.0),
        "wing_share": Parameter(0.05, 0.5, -0.6, 0.95),
        "wing_offset": Parameter(0.0, 0.3, -2.0, 2.0),
        "wing_width": Parameter(math.log(1.8), 0.2, 0.1, 1.7),
        "tail_share": Parameter(0.0, 0.5),
        "y_plus": Parameter(0.05),
        "helium_centre": Parameter(recipe.helium_offset_kms / unit, 0.07, helium_low, helium_high),
        "helium_width": Parameter(helium_width, 0.2, helium_width - 1.2, helium_width + 1.0),
        "carbon_area": Parameter(0.0),
        "carbon_centre": Parameter(carbon, 0.08, carbon - 0.5, carbon + 0.5),
        "carbon_width": Parameter(math.log(0.3), 0.3, -3.0, 0.0),
    }


#: The rows of `components` that are Lorentzian.
_TAILS = slice(2, 6, 3)


def components(values: Values) -> NDArray[Any]:
    """(area, centre, FWHM) of hydrogen's core, wing and tail, of helium's, and of any carbon."""
    area, centre, width = (values[f"hydrogen_{name}"] for name in ("area", "centre", "width"))
    wing, offset, wing_width = (values[f"wing_{name}"] for name in ("share", "offset", "width"))
    tail, ratio = values["tail_share"], values["y_plus"]
    shift, narrowing = values["helium_centre"], values["helium_width"]
    parts = [(1 - wing - tail, 0, width), (wing, offset, width + wing_width), (tail, 0, width)]
    rows = [(area * share, centre + at, np.exp(log_width)) for share, at, log_width in parts]
    rows += [
        (
            ratio * area * share,
            centre + shift + np.exp(narrowing) * at,
            np.exp(log_width + narrowing),
        )
        for share, at, log_width in parts
    ]
    if "carbon_area" in values:
        rows.append(
            (
                values["carbon_area"],
                centre + values["carbon_centre"],
                np.exp(values["carbon_width"]),
            )
        )
    return np.array(rows)


def _shapes(velocity: FloatArray, lines: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """(component, channel) offsets u in FWHM, profiles of unit area, and their d ln / du."""
    centre, fwhm = lines[:, 1:2], lines[:, 2:3]
    u = (velocity - centre) / fwhm
    slope = -(FWHM_PER_SIGMA**2) * u
    shape = np.exp(np.maximum(slope * u / 2, -100)) / GAUSSIAN_AREA
    lorentzian = 1 / (1 + 4 * u[_TAILS] ** 2)
    shape[_TAILS], slope[_TAILS] = 2 / math.pi * lorentzian, -8 * u[_TAILS] * lorentzian
    return u, shape / fwhm, slope


def profile(velocity: FloatArray, lines: FloatArray) -> FloatArray:
    """The sum of the first rows of `components`, or of all of them."""
    return np.asarray(lines[:, 0] @ _shapes(velocity, lines)[1])


def _jacobian(velocity: FloatArray, values: Values) -> FloatArray:
    """(parameter, channel) derivatives of the sum of the lines."""
    lines = components(values)
    u, shape, slope = _shapes(velocity, lines)
    scale = -shape * lines[:, 0:1] / lines[:, 2:3]
    by_line = np.stack([shape, scale * slope, scale * (1 + u * slope)], axis=1)
    # A complex step differentiates `components` exactly, so its ties are written only once.
    steps = zip(values.items(), 1e-20j * np.eye(len(values)), strict=True)
    chain = components({name: value + step for (name, value), step in steps}).imag / 1e-20
    return np.asarray(chain.reshape(-1, len(values)).T @ by_line.reshape(-1, len(velocity)))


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

    values: Values
    baseline: FloatArray
    lines: FloatArray
    sensitivity: FloatArray
    prior_sensitivity: FloatArray
    on_bounds: tuple[str, ...]
    converged: bool

    def row(self, name: str) -> int:
        """The row of a parameter in the sensitivities."""
        return list(self.values).index(name)


@dataclass(frozen=True)
class JointModel:
    """The model on one grid, with the channels to fit and their noise."""

    velocity: FloatArray
    fitted: BoolArray
    sigma: FloatArray
    parameters: dict[str, Parameter]

    def solve(self, intensity: FloatArray, order: int, start: Values | None = None) -> Solution:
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
            values = free.valuesdict()
            lines = profile(velocity, components(values))
            misfit = beyond_baseline(lines - intensity[self.fitted])
            return np.concatenate([misfit, (np.array([*values.values()]) - mean) / spread])

        def jacobian(free: lmfit.Parameters) -> FloatArray:
            values = free.valuesdict()
            return np.vstack([beyond_baseline(_jacobian(velocity, values)).T, prior])

        # lmfit cannot move a parameter that starts on a bound.
        margin = np.where(np.isfinite(high - low), 0.01 * (high - low), 0.0)
        first = np.clip(
            mean if start is None else [start[n] for n in self.parameters],
            low + margin,
            high - margin,
        )
        free = lmfit.Parameters()
        for i, name in enumerate(self.parameters):
            free.add(name, first[i], min=low[i], max=high[i])
        minimizer = lmfit.Minimizer(residual, free, calc_covar=False)
        with np.errstate(invalid="ignore"):
            result = minimizer.leastsq(Dfun=jacobian, ftol=1e-9, xtol=1e-9, max_nfev=400)

        values = dict(result.params.valuesdict())
        inverse = np.linalg.pinv(jacobian(result.params), rcond=1e-13).astype(float)
        sensitivity = np.zeros((len(values), len(self.velocity)))
        sensitivity[:, self.fitted] = inverse[:, : len(velocity)] / sigma
        lines = profile(self.velocity, components(values))
        terms = np.linalg.solve(triangle, (intensity - lines)[self.fitted] / sigma @ polynomials)
        on_bounds = tuple(
            name.replace("_", " ")
            for name, p in self.parameters.items()
            if on_bound(values[name], p.low, p.high)
        )
        return Solution(
            values,
            basis @ terms,
            lines,
            sensitivity,
            inverse[:, len(velocity) :],
            on_bounds,
            bool(result.success),
        )


def line_shapes(values: Values) -> FloatArray:
    """Peak, centre and FWHM of the whole hydrogen profile, then of helium."""
    velocity = values["hydrogen_centre"] + np.exp(values["hydrogen_width"]) * np.linspace(
        -3, 3, 1201
    )
    hydrogen = profile(velocity, components(values)[:3]) * np.sign(values["hydrogen_area"])
    top = int(np.argmax(hydrogen))
    left, right = (
        np.interp(hydrogen[top] / 2, np.maximum.accumulate(hydrogen[side]), velocity[side])
        for side in (np.arange(top + 1), np.arange(top, len(velocity))[::-1])
    )
    peak, centre, fwhm = hydrogen[top], (left + right) / 2, right - left
    ratio, shift, narrowing = (
        values["y_plus"],
        values["helium_centre"],
        np.exp(values["helium_width"]),
    )
    helium_centre = (
        values["hydrogen_centre"] + shift + narrowing * (centre - values["hydrogen_centre"])
    )
    return np.array([peak, centre, fwhm, ratio * peak / narrowing, helium_centre, narrowing * fwhm])
