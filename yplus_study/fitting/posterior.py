"""The parameters of a calibrated fit under their names, and samples of their posterior.

The samples follow the lines' model in full, where the fit's own errors take it to be linear. The
baseline is marginalised over in closed form, with one Gaussian prior that has the same effect on
the fit as the average over all its hypotheses.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.fitting.calibrated.estimates import Estimates
from yplus_study.fitting.calibrated.line_model import split

#: A chain has converged once it is this many autocorrelation times of y+ long. With 40
#: walkers or more, it then holds about a thousand independent samples.
NEEDED_TIMES = 20
_STEPS_PER_ROUND = 500
#: This bounds the time. It is the number of lines times bins that are evaluated in all.
_MOST_VALUES = 1.2e8


class Parameters(NamedTuple):
    """The parameters in the units of `Parameter.shown`. A prior's spread may be infinite."""

    names: list[str]
    values: FloatArray
    covariance: FloatArray
    prior_mean: FloatArray
    prior_spread: FloatArray


class Samples(NamedTuple):
    """Nearly independent samples by name, and the chain's length in autocorrelation times."""

    columns: dict[str, FloatArray]
    n_times: float


def parameters_of(estimates: Estimates) -> Parameters:
    """Return y+, and then every parameter of the lines."""
    best, model = estimates.best, estimates.best.model
    names, stepped = zip(*_by_name(estimates, estimates.stepped).items(), strict=True)
    values, slopes = split(np.array(stepped))
    mean, spread = model.priors[:2]
    at_mean, steepness = split(
        np.array(
            [x.shown(m + 1e-20j * np.ones(1)) for x, m in zip(model.parameters, mean, strict=True)]
        )
    )
    spread = np.append(np.inf, np.abs(steepness[:, 0]) * spread)
    at_mean = np.where(np.isfinite(spread), np.append(0, at_mean), np.nan)
    return Parameters(list(names), values, slopes @ best.covariance @ slopes.T, at_mean, spread)


def sample_posterior(estimates: Estimates, n_samples: int, seed: int | None) -> Samples:
    """Draw from the posterior with emcee, until y+ has converged or the time is up."""
    import emcee

    best, rng = estimates.best, np.random.default_rng(seed)
    _, spread, low, high = best.model.priors
    point, is_free = np.array(list(best.values.values())), spread > 1e-5
    sigma = np.sqrt(np.abs(np.diag(best.covariance)))
    # A parameter that ended on a bound has no error in the fit, and must be let off it.
    start = best.covariance + np.diag(
        (1e-3 * np.minimum(spread, np.abs(point) + 1)) ** 2
        * (sigma < 0.01 * spread)
        * np.isfinite(high - low)
    )
    start, n_free = start[np.ix_(is_free, is_free)], int(is_free.sum())
    log_density = _log_density(estimates)

    def whole(free: FloatArray) -> FloatArray:
        points = np.tile(point, (len(free), 1))
        points[:, is_free] = free
        return points

    n_walkers = 2 * n_free + 8
    walkers = rng.multivariate_normal(point[is_free], 0.3 * start, n_walkers, check_valid="ignore")
    inside = 1e-3 * np.nan_to_num(high - low, posinf=0)[is_free] * rng.uniform(size=walkers.shape)
    walkers = walkers.clip(low[is_free] + inside, high[is_free] - inside)
    legacy = np.random.RandomState(rng.integers(2**32))  # emcee takes no other kind.
    state = emcee.State(walkers, random_state=legacy.get_state())
    # Half of the steps change y+, and the other parameters as they go with it in the fit.
    slopes = split(_by_name(estimates, estimates.stepped)["y_plus"])[1]
    along = (best.covariance @ slopes / estimates.error(slopes))[is_free]

    def step_along(free: FloatArray, random: Any) -> tuple[FloatArray, FloatArray]:
        return free + 2.4 * random.randn(len(free), 1) * along, np.zeros(len(free))

    moves = [emcee.moves.DEMove(gamma0=1.2 / n_free**0.5), emcee.moves.MHMove(step_along)]
    sampler = emcee.EnsembleSampler(
        n_walkers, n_free, lambda free: log_density(whole(free)), moves=moves, vectorize=True
    )
    per_round = _STEPS_PER_ROUND * n_walkers * len(estimates.lines.area) * len(best.residual)
    for _ in range(math.ceil(_MOST_VALUES / per_round)):
        state = sampler.run_mcmc(state, _STEPS_PER_ROUND, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=_STEPS_PER_ROUND // 3)
        points = whole(chain.reshape(-1, n_free))
        y_plus = _by_name(estimates, dict(zip(best.values, points.T, strict=True)))["y_plus"]
        with np.errstate(invalid="ignore"):  # A walker may not have moved.
            time = emcee.autocorr.integrated_time(y_plus.reshape(len(chain), -1), tol=0)[0]
        if (n_times := np.nan_to_num(len(chain) / time)) >= NEEDED_TIMES:
            break
    kept = points[rng.choice(len(points), n_samples, replace=n_samples > len(points))]
    return Samples(_by_name(estimates, dict(zip(best.values, kept.T, strict=True))), float(n_times))


def _by_name(estimates: Estimates, values: dict[Any, Any]) -> dict[str, Any]:
    """Return y+ and each parameter, as a user sees them. Any axes of the values are kept."""
    model = estimates.best.model
    in_data_unit = {model.main.area, *(feature.size for feature in model.features)}
    shown = {
        name: parameter.shown(values[parameter])
        * (estimates.scale if parameter in in_data_unit else 1)
        for name, parameter in model.named_parameters().items()
    }
    span_kms, at = estimates.joint.span_kms, estimates.best.values
    return {"y_plus": model.total_y_plus(values, span_kms, at)} | shown


def _log_density(estimates: Estimates) -> Callable[[FloatArray], FloatArray]:
    """Return the logarithm of the posterior, as a function of (point, parameter)."""
    joint, best, data = estimates.joint, estimates.best, estimates.joint.data
    mean, spread, low, high = best.model.priors
    # In these terms, the baseline's posterior is a unit Gaussian around the fitted one.
    variance, vectors = np.linalg.eigh(best.coefficient_covariance)
    basis = joint.whole_basis(data.velocity_kms)[:, : len(variance)]
    terms = basis @ (vectors * np.sqrt(variance.clip(0))) / data.sigma[:, None]
    # What the data alone leave of that, once the lines have given way, is owed to its prior.
    lines = np.vstack([best.solution.jacobian / data.sigma[:, None], np.diag(1 / spread)])
    taken = np.linalg.qr(lines)[0][: len(terms)].T @ terms
    seen, vectors = np.linalg.eigh(terms.T @ terms - taken.T @ taken)
    terms, precision = terms @ vectors, np.maximum(1 - seen, 1e-6)
    pull = -(best.residual / data.sigma) @ terms
    inverse = np.linalg.inv(terms.T @ terms + np.diag(precision))
    above_baseline = data.intensity - basis @ best.coefficients

    def log_density(points: FloatArray) -> FloatArray:
        is_allowed = np.all((points >= low) & (points <= high), axis=1)
        values = dict(zip(best.values, points.clip(low, high).T, strict=True))
        with np.errstate(all="ignore"):
            misfit = (above_baseline - joint.profiles(best.model, values)) / data.sigma
            pulled = misfit @ terms + pull
            chi2 = np.sum(misfit**2, axis=1) - np.sum(pulled @ inverse * pulled, axis=1)
            chi2 += np.sum(((points - mean) / spread) ** 2, axis=1)
        return np.where(is_allowed & np.isfinite(chi2), -chi2 / 2, -np.inf)

    return log_density
