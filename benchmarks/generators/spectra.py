"""Synthetic spectra of known y+, from formulas that the calibrated fit does not share.

Lines are pseudo-Voigt mixtures that are wider on one side, where the fit has true Voigt profiles
with a wing or a skew. Temperatures, carbon, the noise and the baseline are drawn anew each time.
"""

from dataclasses import dataclass

import numpy as np

VELOCITY = np.arange(-330.0, 330.1, 0.5)
HELIUM_KMS, CARBON_KMS = -122.15, -149.56
C_KMS = 299_792.458


def profile(velocity, centre, fwhm, tail=0.0, skew=0.0):
    """A line of unit area, of which the share ``tail`` is a Lorentzian."""
    u = (velocity - centre) / fwhm * np.sqrt(8 * np.log(2))
    core = np.exp(-((u / (1 + skew * np.sign(u))) ** 2) / 2) / (1.0645 * fwhm)
    return (1 - tail) * core + tail * 2 / (np.pi * fwhm * (1 + u**2 / (2 * np.log(2))))


@dataclass(frozen=True)
class Gas:
    """One velocity component. Its peak is that of a Gaussian with the same area and width."""

    peak: float = 1.0
    centre: float = 0.0
    fwhm: float = 28.0
    y_plus: float = 0.08
    temperature: float = 8000.0
    carbon: float = 0.0
    carbon_fwhm: float = 6.0
    tail: float = 0.0
    skew: float = 0.0

    @property
    def area(self):
        return 1.0645 * self.peak * self.fwhm

    def __call__(self, velocity=VELOCITY):
        thermal = 0.75 * 21.4**2 * self.temperature / 1e4
        width = np.sqrt(max(self.fwhm**2 - thermal, self.fwhm**2 / 4))
        offset, shape = velocity - self.centre, (self.tail, self.skew)
        helium = self.y_plus * profile(offset, HELIUM_KMS, width, *shape)
        carbon = self.carbon * profile(offset, CARBON_KMS, self.carbon_fwhm)
        return self.area * (profile(offset, 0, self.fwhm, *shape) + helium + carbon)


def random_gas(rng, peak=1.0, centre=0.0):
    """A component with a FWHM of 20 to 45 km/s, at 6,000 to 11,000 K, with carbon."""
    fwhm = rng.uniform(20, 45)
    return Gas(
        peak,
        centre,
        fwhm,
        temperature=min(rng.uniform(6000, 11000), 1e4 * (fwhm / 21.4) ** 2),
        carbon=rng.uniform(0, 0.03),
        carbon_fwhm=rng.uniform(4, 9),
        tail=rng.uniform(0, 0.08),
        skew=rng.normal(0, 0.04),
    )


def blend(rng, n_components):
    """Components of 5 to 100 % of the first, 25 to 80 km/s to either side of it."""
    gases = [random_gas(rng)]
    while len(gases) < n_components:
        centre = rng.choice([-1, 1]) * rng.uniform(25, 80)
        if all(abs(centre - gas.centre) >= 25 for gas in gases):
            gases.append(random_gas(rng, np.exp(rng.uniform(np.log(0.05), 0)), centre))
    return gases


def ripples(rng, n_waves, velocity=VELOCITY):
    """Standing waves with periods of 80 to 400 km/s and amplitudes of 0.3 to 3."""
    period = np.exp(rng.uniform(np.log(80), np.log(400), (n_waves, 1)))
    amplitude = np.exp(rng.uniform(np.log(0.3), np.log(3), (n_waves, 1)))
    phase = rng.uniform(0, 2 * np.pi, (n_waves, 1))
    return np.sum(amplitude * np.sin(2 * np.pi * velocity / period + phase), axis=0)


def hydrogen_mhz(n, delta_n=1):
    """The Rydberg formula, written apart from the package's."""
    return 3.2898419602508e9 * (1 - 5.48579909e-4 / 1.00782503207) * (n**-2 - (n + delta_n) ** -2)


def band(gas, frequency_mhz, rng, velocity_kms=0.0):
    """Every hydrogen line up to Δn = 6 in a band. Those above α have 0.5 to 1 × LTE strength."""
    spectrum = np.zeros(len(frequency_mhz))
    for delta_n, lte in enumerate((1, 0.276, 0.127, 0.073, 0.047, 0.033), 1):
        for rest in hydrogen_mhz(np.arange(40.0, 400), delta_n):
            if 0.998 * frequency_mhz.min() < rest < 1.002 * frequency_mhz.max():
                velocity = C_KMS * (1 - frequency_mhz / rest) - velocity_kms
                strength = lte * (1 if delta_n == 1 else rng.uniform(0.5, 1))
                near = np.abs(velocity) < 3000
                spectrum[near] += strength * gas(velocity[near])
    return spectrum
