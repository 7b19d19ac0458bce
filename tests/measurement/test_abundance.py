"""From y+ to He/H and Y, and to the integration that a target error needs."""

import numpy as np
import pytest

import yplus_study as yp
from tests.helpers import VELOCITY, rrl, toy


def test_abundance_and_mass_fraction_with_their_errors():
    recipe = yp.Recipe(icf=1.25, icf_error=0.05, metallicity=0.02, metallicity_error=0.005)
    result = yp.measure(toy().spectra, recipe)
    found, rng = result.summary(), np.random.default_rng(0)
    y = rng.normal(result.y_plus, result.y_plus_err_total, 100_000) * rng.normal(
        1.25, 0.05, 100_000
    )
    mass = 4 * y / (1 + 4 * y) * rng.normal(0.98, 0.005, len(y))
    assert found["helium_abundance"] == pytest.approx(0.1, abs=0.002)
    assert found["helium_mass_fraction"] == pytest.approx(0.28, abs=0.004)
    assert found["helium_abundance_err"] == pytest.approx(y.std(), rel=0.02)
    assert found["helium_mass_fraction_err"] == pytest.approx(mass.std(), rel=0.02)
    assert "the mass fraction of helium is Y = 0.2" in result.methods()
    assert yp.measure(toy(y_plus=0).spectra, recipe).summary()["helium_abundance"] is None


def test_the_forecast_time_reaches_the_target():
    noise = np.random.default_rng(3).standard_normal(len(VELOCITY))

    def observed(rms, extra=0.0, target=None):
        recipe = yp.Recipe(target_error=target)
        return yp.measure(rrl(1.0, 0.0) + extra + rms * noise, recipe, velocity_kms=VELOCITY)

    factor = observed(0.03, target=0.002).summary()["integration_factor"]
    assert observed(0.03 / factor**0.5).y_plus_err_total == pytest.approx(0.002, rel=0.05)
    ripples = sum(0.01 * np.sin(2 * np.pi * VELOCITY / period + period) for period in (70, 95, 150))
    limited = observed(0.005, ripples, target=0.0005)
    assert limited.summary()["integration_factor"] is None
    assert "out of reach" in repr(limited)
