"""The spread of the sampled posterior of y+, against the error that the fit gives."""

import functools
import warnings

import numpy as np

import yplus_study as yp
from benchmarks.generators.spectra import VELOCITY, blend
from benchmarks.validation.scoring import Report

#: The number of components, and the rms over the first one's peak.
CASES = {"Clean": (1, 0.01), "Blended": (2, 0.01), "Faint": (1, 0.1)}


def one_draw(n_components, rms, draw):
    rng = np.random.default_rng([draw, n_components, 36])
    spectrum = sum(gas() for gas in blend(rng, n_components)) + rng.normal(0, rms, len(VELOCITY))
    with warnings.catch_warnings(action="ignore"):
        result = yp.measure(spectrum, velocity_kms=VELOCITY)
        samples = result.sample()
    error, shift = (
        result.y_plus_err_total,
        samples["y_plus"].mean() - result.summary()["y_plus_fitted"],
    )
    return error, samples["y_plus"].std() / error, shift / error, samples.meta["converged"]


def posterior(draws, mapper):
    report = Report("Spectra", "Median error", "Spread over error", "Mean minus fit", "Converged")
    for name, case in CASES.items():
        error, ratio, shift, converged = np.array(
            list(mapper(functools.partial(one_draw, *case), range(draws)))
        ).T
        report.row(
            name,
            f"{np.median(error):.4f}",
            f"{ratio.min():.2f} to {ratio.max():.2f}",
            f"{shift.mean():+.2f}σ",
            f"{converged.sum():.0f} of {draws}",
            met=abs(np.median(ratio) - 1) < 0.25,
        )
    return report
