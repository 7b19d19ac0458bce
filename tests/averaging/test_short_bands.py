"""The noise of short and smoothed bands, against the formula for each smoothing."""

import math

import numpy as np
import pytest
from scipy.ndimage import convolve1d

import yplus_study as yp
from benchmarks.stages import measure
from tests.helpers import rrl
from yplus_study.fitting.calibrated.features import Dip, NarrowLine, Step
from yplus_study.fitting.calibrated.line_model import LineModel
from yplus_study.fitting.calibrated.odds import Odds

VELOCITY = np.arange(-175.0, 125, 2.0)


def smoothed(kernel, seed, rms=0.01):
    kernel = np.divide(kernel, np.sum(kernel))
    noise = np.random.default_rng(seed).normal(0, rms, len(VELOCITY) + 20)
    values = convolve1d(rrl(1.0, 0.0, 34, v=VELOCITY), kernel) + convolve1d(noise, kernel)[10:-10]
    return measure(yp.Spectra.from_arrays(VELOCITY, values))


@pytest.mark.parametrize(
    "kernel", [[1], [1, 2, 1], [1, 1, 1, 1], [1, 2, 3, 2, 1]], ids=lambda x: "".join(map(str, x))
)
def test_smoothing_is_found_and_its_noise_is_not_fitted(kernel):
    found = [smoothed(kernel, seed) for seed in range(12)]
    width = np.median([x.sums.correlation.width for x in found])
    assert width == pytest.approx(np.sum(kernel) ** 2 / np.sum(np.square(kernel)), rel=0.2)
    pulls = np.array([(x.fit.ratio.value - 0.08) / x.fit.ratio.total_error for x in found])
    assert 0.4 < math.sqrt(np.mean(pulls**2)) < 1.5
    assert not any(x.fit.features or x.warnings for x in found)
    assert min(x.fit.hydrogen.lorentz_fwhm_kms for x in found) == 0


@pytest.mark.parametrize("kind", [NarrowLine, Dip, Step])
def test_a_term_needs_more_evidence_where_the_noise_is_poorly_known(kind):
    model = LineModel.of(yp.Recipe(), 28.0, VELOCITY)
    sure, fair, poor = (
        Odds(dof=dof).of_feature(model, kind, -100.0) for dof in (math.inf, 1e5, 15)
    )
    assert fair == pytest.approx(sure, abs=0.05)
    assert poor < sure - 3
