"""Fitting the lines and the baseline together: lmfit for the lines, and algebra for the rest.

The baseline is linear in its coefficients, so under any one hypothesis it is solved exactly at
every step instead of being searched for. Around the best fit the lines are linear too, and
`JointFit.posterior` averages over all the hypotheses.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from yplus_study.core.arrays import FloatArray
from yplus_study.fitting.calibrated.baseline_structure import (
    SHORTEST_PERIOD,
    Mixture,
    Structure,
    marginalise,
    short_ripple_kms,
    structure_for,
)
from yplus_study.fitting.calibrated.binning import BinnedAverage
from yplus_study.fitting.calibrated.features import Step
from yplus_study.fitting.calibrated.line_model import LineModel, split
from yplus_study.fitting.calibrated.terms import HELD, Parameter, Values
from yplus_study.fitting.calibrated.voigt import Lines, voigt
from yplus_study.fitting.calibrated.weak_features import local_basis, with_weak_features
from yplus_study.preparation.field.line_maps import REACH_FWHM, height_filter
from yplus_study.settings.recipe import Recipe

#: A fit ends once χ² falls by less than this share. The linear step that follows finishes the job.
_TOLERANCE = 3e-4
_MAX_STEPS = 60
#: A linear step is good enough if it misses the true lines by less than this in χ².
_LINEAR_CHI2 = 4.0
#: A linear step that misses them flatters the logarithm of its evidence by up to this much.
_AS_GOOD = 8.0
#: A prior this wide, in units of the noise, leaves a coefficient free.
_FREE_AMPLITUDE = 1e7


@dataclass(frozen=True)
class Solution:
    """The best fit under one hypothesis about the baseline.

    Attributes
    ----------
    lines, jacobian : ndarray
        The sum of the lines in each bin, and its derivatives as (bin, parameter).
    hypothesis : ndarray
        The root of the prior on the baseline's coefficients, as `Mixture.best`.
    chi2 : float
        The misfit, with the priors' share.
    """

    model: LineModel
    values: Values
    lines: FloatArray
    jacobian: FloatArray
    hypothesis: FloatArray
    chi2: float
    converged: bool


@dataclass(frozen=True)
class Posterior:
    """The parameters and the baseline, averaged over the hypotheses.

    Attributes
    ----------
    values, covariance
        The lines' parameters, and their covariance from all causes.
    sensitivity : ndarray
        The change of each parameter per unit change of each bin, as (parameter, bin).
    prior_sensitivity : ndarray
        Its change when the mean of a prior moves by its spread, as (parameter, prior).
    baseline_covariance : ndarray
        The part of ``covariance`` that comes from the baseline beyond its polynomial.
    coefficients, coefficient_covariance : ndarray
        The whole baseline, in the first terms of `JointFit.whole_basis`.
    residual : ndarray
        What is left in each bin.
    best_hypothesis, has_polynomial, has_structure
        The likeliest hypothesis about the baseline, as `Mixture` describes it.
    """

    solution: Solution
    values: Values
    covariance: FloatArray
    sensitivity: FloatArray
    prior_sensitivity: FloatArray
    baseline_covariance: FloatArray
    coefficients: FloatArray
    coefficient_covariance: FloatArray
    residual: FloatArray
    log_evidence: float
    best_hypothesis: FloatArray
    has_polynomial: bool
    has_structure: bool

    @property
    def model(self) -> LineModel:
        return self.solution.model

    def row(self, parameter: Parameter) -> int:
        """Return a parameter's place in the covariance."""
        return self.model.parameters.index(parameter)

    def variance(self, parameter: Parameter) -> float:
        return float(self.covariance[self.row(parameter), self.row(parameter)])


def evaluate(
    model: LineModel,
    values: Values,
    velocity_kms: FloatArray,
    blur_kms2: FloatArray | float = 0.0,
    rows: list[int] | slice = slice(None),
) -> tuple[FloatArray, FloatArray]:
    """Return the sum of some of a model's lines, and its derivatives as (velocity, parameter)."""
    lines, chain = split(np.array(model.lines(model.stepped(values)))[:, rows])
    profiles, derivatives = voigt(velocity_kms, Lines(*lines), blur_kms2)
    jacobian = derivatives.reshape(-1, len(velocity_kms)).T @ chain.reshape(-1, chain.shape[-1])
    return profiles.sum(axis=0), jacobian


@dataclass(frozen=True)
class JointFit:
    """The binned average, and the baseline that the recipe allows across its span.

    ``stripes_rms`` is that of `FitInput`, in the unit of the binned intensities.
    """

    data: BinnedAverage
    recipe: Recipe
    stripes_rms: float = 0.0

    @property
    def span_kms(self) -> tuple[float, float]:
        return float(self.data.velocity_kms[0]), float(self.data.velocity_kms[-1])

    @cached_property
    def structure(self) -> Structure:
        width = self.recipe.nominal_fwhm_kms
        ripple = short_ripple_kms(self.data, self.recipe, SHORTEST_PERIOD * width)
        return structure_for(np.ptp(self.span_kms) / width, ripple and ripple / width)

    @property
    def plain(self) -> FloatArray:
        """The hypothesis that the baseline has only the orders that are always free."""
        return np.empty((self.structure.n_terms, 0))

    @cached_property
    def polynomial(self) -> FloatArray:
        """The hypothesis that the baseline is a free polynomial of the recipe's full order."""
        return _FREE_AMPLITUDE * self._higher_orders

    @cached_property
    def _n_free(self) -> int:
        """The number of the polynomial's terms that have no prior."""
        recipe, order = self.recipe, self.recipe.polynomial_order
        is_weighed = recipe.baseline_model == "flexible" and order < self.structure.n_terms
        return 1 + (min(recipe.least_baseline_order, order) if is_weighed else order)

    @cached_property
    def _higher_orders(self) -> FloatArray:
        return np.eye(self.structure.n_terms)[:, self._n_free : self.recipe.polynomial_order + 1]

    @cached_property
    def stripes(self) -> FloatArray:
        """The root of the covariance of the scans' baselines, which are taken to be ripples."""
        if not self.stripes_rms:
            return self.plain
        width, root = self.recipe.nominal_fwhm_kms, self.structure.ripples
        offset = width * np.linspace(-REACH_FWHM, REACH_FWHM, 41)
        basis = self.basis(np.mean(self.span_kms) + offset)[:, : len(root)]
        height = np.linalg.norm(height_filter(offset, width) @ basis @ root)
        return np.asarray(root * self.stripes_rms / (height * self.data.line_noise))

    def stripes_error(self, by_bin: FloatArray) -> float:
        """Return what the scans' baselines do to a quantity with these derivatives by the bins."""
        return float(np.linalg.norm((by_bin * self.data.sigma) @ self._terms[1] @ self.stripes))

    def basis(self, velocity_kms: FloatArray) -> FloatArray:
        """The Legendre series as (velocity, term). It is level beyond the span."""
        x = np.interp(velocity_kms, self.span_kms, (-1.0, 1.0))
        degree = max(self.structure.n_terms - 1, self.recipe.polynomial_order)
        return np.asarray(legendre.legvander(x, degree), dtype=float)

    def whole_basis(self, velocity_kms: FloatArray) -> FloatArray:
        """The Legendre series, and then the knots of the weak features."""
        return np.hstack([self.basis(velocity_kms), local_basis(velocity_kms, self.recipe)])

    @cached_property
    def _terms(self) -> tuple[FloatArray, FloatArray]:
        """The polynomial's terms, and the structure's in units of the noise, each over σ."""
        basis = self.basis(self.data.velocity_kms) / self.data.sigma[:, None]
        structure = basis[:, : self.structure.n_terms] * self.data.line_noise
        return basis[:, : self._n_free], structure

    @cached_property
    def _polynomials(self) -> FloatArray:
        return np.asarray(np.linalg.qr(self._terms[0])[0], dtype=float)

    def whitener(self, hypothesis: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return A and B, such that ``x − A @ (B @ x)`` is x = misfit / σ minus its baseline."""
        free = self._polynomials
        if not hypothesis.size:
            return free, free.T
        extra = self._terms[1] @ hypothesis
        modes, size, _ = np.linalg.svd(extra - free @ (free.T @ extra), full_matrices=False)
        shrunk = modes * (1 - 1 / np.sqrt(1 + size**2))
        return np.hstack([free, shrunk]), np.hstack([free, modes]).T

    def in_bins(self, model: LineModel, values: Values) -> tuple[FloatArray, FloatArray]:
        """Return a model's lines and steps in each bin, and their derivatives."""
        data = self.data
        lines, slopes = evaluate(model, values, data.velocity_kms, data.blur_kms2)
        lines, slopes = data.response * lines, data.response[:, None] * slopes
        if not model.features:
            return lines, slopes
        steps, step_slopes = model.steps(values, data.velocity_kms)
        return lines + steps, slopes + step_slopes

    def profiles(self, model: LineModel, values: Values) -> FloatArray:
        """Return the lines and steps as (point, bin), for arrays of values at many points."""
        data, lines = self.data, np.array(model.lines(values))
        in_one_row = Lines(*lines.reshape(5, -1))
        each, _ = voigt(data.velocity_kms, in_one_row, data.blur_kms2, slopes=False)
        total = data.response * each.reshape(*lines.shape[1:], -1).sum(axis=0)
        for step in (feature for feature in model.features if isinstance(feature, Step)):
            size, centre, width = step.at(values)
            total += (size * step.shapes(data.velocity_kms, centre, width)).T
        return np.asarray(total)

    def preview(self, model: LineModel, start: Values) -> Posterior:
        """Return the posterior after one linear step from ``start``, which is quick but rough."""
        values = model.first_values(start)
        lines, slopes = self.in_bins(model, values)
        return self.posterior(Solution(model, values, lines, slopes, self.plain, math.nan, False))

    def solve(self, model: LineModel, start: Values, hypothesis: FloatArray) -> Solution:
        """Fit the lines by least squares. Parameters that ``start`` lacks begin at their priors."""
        import lmfit  # Slow to import, and not needed to refuse bad input.

        data, parameters, (mean, spread, low, high) = self.data, model.parameters, model.priors
        left, right = self.whitener(hypothesis)
        is_free = spread > HELD
        prior = np.diag(1 / spread)
        latest: dict[tuple[float, ...], tuple[FloatArray, FloatArray]] = {}

        def lines_at(free: lmfit.Parameters) -> tuple[FloatArray, FloatArray, FloatArray]:
            point = tuple(parameter.value for parameter in free.values())
            if point not in latest:
                values = dict(zip(parameters, point, strict=True))
                latest[point] = self.in_bins(model, values)
            return np.array(point), *latest[point]

        def residual(free: lmfit.Parameters) -> FloatArray:
            point, lines, _ = lines_at(free)
            misfit = (lines - data.intensity) / data.sigma
            return np.concatenate([misfit - left @ (right @ misfit), (point - mean) / spread])

        def jacobian(free: lmfit.Parameters) -> FloatArray:
            slopes = lines_at(free)[2] / data.sigma[:, None]
            return np.vstack([slopes - left @ (right @ slopes), prior])[:, is_free]

        # lmfit cannot move a parameter that starts on a bound.
        margin = np.where(np.isfinite(high - low), 0.01 * (high - low), 0.0)
        first = np.clip([*model.first_values(start).values()], low + margin, high - margin)
        # lmfit takes a list as it is, where it would copy a `Parameters` at some cost.
        free = [
            lmfit.Parameter(f"row_{row}", value, bool(is_free[row]), low[row], high[row])
            for row, value in enumerate(np.where(is_free, first, mean))
        ]
        minimizer = lmfit.Minimizer(residual, free, calc_covar=False, nan_policy="propagate")
        with np.errstate(all="ignore"):
            result = minimizer.leastsq(
                Dfun=jacobian, ftol=_TOLERANCE, xtol=1e-9, max_nfev=_MAX_STEPS
            )
            point, lines, slopes = lines_at(result.params)
            chi2 = float(np.sum(residual(result.params) ** 2))
        # lmfit's objects refer to each other, so they would hold on to every step's arrays.
        latest.clear()
        values = dict(zip(parameters, map(float, point), strict=True))
        return Solution(model, values, lines, slopes, hypothesis, chi2, bool(result.success))

    def posterior(self, solution: Solution, *, weak_features: bool = False) -> Posterior:
        """Take the lines as linear around a solution, and average over the hypotheses.

        The ``weak_features`` take no part in choosing the terms, and are added only at the end.
        """
        data, (polynomial, structure) = self.data, self._terms
        if weak_features:
            local = local_basis(data.velocity_kms, self.recipe) / data.sigma[:, None]
            structure = np.hstack([structure, local * data.line_noise])
        n, n_free = len(solution.values), polynomial.shape[1]
        mean, spread, low, high = solution.model.priors
        point = np.array(list(solution.values.values()))
        design = np.hstack([solution.jacobian / data.sigma[:, None], polynomial])
        precision = np.append(spread**-2.0, np.zeros(n_free))
        to_prior = np.append(mean - point, np.zeros(n_free))
        # A parameter that ended on a bound stays there.
        held = np.minimum(point - low, high - point) < 1e-3 * np.nan_to_num(high - low, posinf=0)
        stiff = precision.copy()
        stiff[:n] += held * 1e6 * (precision + np.sum(design**2, axis=0))[:n]
        to_prior[:n][held] = 0
        inverse, log_determinant = _inverse(design.T @ design + np.diag(stiff))

        misfit = (data.intensity - solution.lines) / data.sigma
        step = inverse @ (design.T @ misfit + precision * to_prior)
        residual = misfit - design @ step
        chi2 = residual @ residual + np.sum(((point + step[:n] - mean) / spread) ** 2)
        # How the parameters give way to each term of the structure, and what of it they leave.
        taken = inverse @ (design.T @ structure)
        left = structure - design @ taken
        mixture = self._mixture(structure.T @ left, structure.T @ residual)
        step -= taken @ mixture.mean
        linear = inverse + taken @ mixture.within @ taken.T
        spread_of_terms = mixture.within + mixture.between
        covariance = inverse + taken @ spread_of_terms @ taken.T
        sensitivity = (inverse @ design.T - taken @ mixture.within @ left.T)[:n]
        by_prior = linear[:n, :n] * np.sqrt(stiff[:n])

        # A polynomial of a high order in a short band has more terms than the structure has.
        unused = np.arange(self.structure.n_terms, self.recipe.polynomial_order + 1)
        terms = np.eye(len(mixture.mean) + len(unused))
        embed = terms[:, :n_free]
        through = np.delete(terms, unused, axis=1) * data.line_noise - embed @ taken[n:]
        plain_terms = step[n:] + taken[n:] @ mixture.mean
        # Laplace's approximation, minus the terms that all models share.
        occam = log_determinant / 2 + np.sum(np.log(spread[np.isfinite(spread)]))
        values = map(float, np.clip(point + step[:n], low, high))
        return Posterior(
            solution=solution,
            values=dict(zip(solution.values, values, strict=True)),
            covariance=covariance[:n, :n],
            sensitivity=sensitivity / data.sigma,
            prior_sensitivity=by_prior,
            baseline_covariance=covariance[:n, :n]
            - sensitivity @ sensitivity.T
            - by_prior @ by_prior.T,
            coefficients=embed @ plain_terms + through @ mixture.mean,
            coefficient_covariance=embed @ inverse[n:, n:] @ embed.T
            + through @ spread_of_terms @ through.T,
            residual=(residual - left @ mixture.mean) * data.sigma,
            log_evidence=float(mixture.log_evidence - chi2 / 2 - occam),
            best_hypothesis=mixture.best,
            has_polynomial=mixture.has_polynomial,
            has_structure=mixture.has_structure,
        )

    def scan(self, solution: Solution, trial: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the best amplitude of each (bin, trial) shape if it were added, and that in σ."""
        data, (left, right) = self.data, self.whitener(solution.hypothesis)

        def whitened(values: FloatArray) -> FloatArray:
            scaled = values / data.sigma[:, None]
            return np.asarray(scaled - left @ (right @ scaled))

        trial, slopes = whitened(trial), whitened(solution.jacobian)
        mean, spread = solution.model.priors[:2]
        misfit = whitened((data.intensity - solution.lines)[:, None])[:, 0]
        misfit = np.append(misfit, (mean - list(solution.values.values())) / spread)
        # The other parameters give way to a new shape, which leaves only a part of it to be seen.
        # They also take their part of the misfit, if they were fitted under another hypothesis.
        free = np.linalg.qr(np.vstack([slopes, np.diag(1 / spread)]))[0]
        taken = free[: len(slopes)].T @ trial
        norm = np.maximum(np.sum(trial**2, axis=0) - np.sum(taken**2, axis=0), 1e-9)
        pull = misfit[: len(slopes)] @ trial - misfit @ free @ taken
        return pull / norm, pull / np.sqrt(norm)

    def refit_under_best_baseline(self, solution: Solution) -> Posterior:
        """Return the posterior of a solution, fitted again if it prefers another baseline."""
        return self.refined(self.posterior(solution))

    def refined(self, posterior: Posterior) -> Posterior:
        """Fit again, if another hypothesis about the baseline has proved likelier."""
        solution = posterior.solution
        for _ in range(2):
            moved = np.subtract([*posterior.values.values()], [*solution.values.values()])
            # Within about 1σ of the fit, the lines are linear enough.
            if np.array_equal(posterior.best_hypothesis, solution.hypothesis) or np.all(
                moved**2 < np.diag(posterior.covariance)
            ):
                break
            solution = self.solve(solution.model, solution.values, posterior.best_hypothesis)
            posterior = self.posterior(solution)
        return posterior

    def with_weak_features(self, solution: Solution) -> Posterior:
        """Return the final posterior of a solution, which has the weak features in it too.

        They may move the lines further than a linear step can follow. The lines are then fitted
        again above the new baseline, and taken to be linear there, unless that fit is worse.
        """
        data, posterior = self.data, self.posterior(solution, weak_features=True)
        step = np.subtract([*posterior.values.values()], [*solution.values.values()])
        linear = solution.lines + solution.jacobian @ step
        lines = self.in_bins(solution.model, posterior.values)[0]
        if np.sum(((lines - linear) / data.sigma) ** 2) < _LINEAR_CHI2:
            return posterior
        above = replace(self, data=replace(data, intensity=linear + posterior.residual))
        again = above.solve(solution.model, posterior.values, above.plain)
        other = self.posterior(replace(again, hypothesis=solution.hypothesis), weak_features=True)
        return other if other.log_evidence > posterior.log_evidence - _AS_GOOD else posterior

    def _mixture(self, curvature: FloatArray, pull: FloatArray) -> Mixture:
        """Average over the Legendre terms, and over the weak features if their knots follow."""
        if self.recipe.baseline_model != "flexible":
            return Mixture.empty(curvature, pull)
        curvature, n, known = (curvature + curvature.T) / 2, self.structure.n_terms, self.stripes
        orders = self._higher_orders
        smooth = marginalise(self.structure, orders, known, curvature[:n, :n], pull[:n])
        if len(pull) == n:
            return smooth
        # The likeliest hypothesis has what is known, then the higher orders, and then the rest.
        ends = {known.shape[1], known.shape[1] + orders.shape[1] * smooth.has_polynomial}
        simpler = [smooth.best[:, :end] for end in sorted(ends) if end < smooth.best.shape[1]]
        return with_weak_features(smooth, simpler, curvature, pull)


def _inverse(matrix: FloatArray) -> tuple[FloatArray, float]:
    """Return the inverse and the log determinant of a matrix whose rows differ widely in scale."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-30))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    values, vectors = np.maximum(values, 1e-13), vectors / scale[:, None]
    return (vectors / values) @ vectors.T, math.fsum(np.log(values)) + 2 * math.fsum(np.log(scale))
