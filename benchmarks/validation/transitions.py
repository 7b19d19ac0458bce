"""y+ in each transition with all its neighbours, and in several transitions together."""

import numpy as np

from benchmarks.generators.spectra import C_KMS, VELOCITY, band, hydrogen_mhz, random_gas
from benchmarks.validation.scoring import Draws, Report, quoted, rate_is_within
from yplus_study import Spectra

Y_PLUS = 0.08
LEVELS = range(95, 118)


def observed(gas, low_mhz, high_mhz, rest_mhz, rms, rng):
    """A band in channels of 0.5 km/s, on the velocity axis of a rest frequency."""
    frequency = np.arange(high_mhz, low_mhz, -0.5 * rest_mhz / C_KMS)
    values = band(gas, frequency, rng) + rms * rng.standard_normal(len(frequency))
    return Spectra.from_arrays(C_KMS * (1 - frequency / rest_mhz), values, rest_hz=1e6 * rest_mhz)


def around(n, gas, rms, rng):
    rest = hydrogen_mhz(n)
    return observed(gas, *(rest * (1 - VELOCITY[[-1, 0]] / C_KMS)), rest, rms, rng)


def measured(spectra):
    return quoted(spectra)[:2]


def every_line(draw):
    rng = np.random.default_rng([draw, 1])
    return [measured(around(n, random_gas(rng), 0.002, rng)) for n in LEVELS]


def one_and_seven(draw):
    """H104α alone, H101α to H107α in one band, and H104α with the noise of a perfect stack."""
    rng = np.random.default_rng([draw, 2])
    gas, edges = random_gas(rng), hydrogen_mhz(np.array([107.2, 100.8]))
    seven = observed(gas, *edges, hydrogen_mhz(104), 0.04, rng)
    one, perfect = (around(104, gas, rms, rng) for rms in (0.04, 0.04 / 7**0.5))
    return measured(one), measured(seven), measured(perfect)


def transitions(draws, mapper):
    report = Report("Synthetic case", "Measured", "Target")
    value, error = np.moveaxis(list(mapper(every_line, range(draws // 10))), -1, 0)
    close = np.sum(np.abs(value / Y_PLUS - 1) < 0.05, axis=1)
    text = f"{close.mean():.1f} on average, and {close.min()} at the least"
    report.row("Lines of the 23 with y+ within 5 %", text, "21", met=close.mean() >= 21)
    wrong = np.sum(np.abs(value - Y_PLUS) > 3 * error)
    target = f"What chance gives: {0.0027 * value.size:.1f}"
    met = wrong <= 0.0027 * value.size + 2 * (0.0027 * value.size) ** 0.5
    report.row("Wrong by 3σ", f"{wrong} of {value.size}", target, met=met)

    pairs = zip(*mapper(one_and_seven, range(draws)), strict=True)
    one, seven, perfect = (Draws.of(rows, Y_PLUS) for rows in pairs)
    gain = np.nanmedian(one.errors / seven.errors)
    report.row("Error of one transition over that of seven", f"{gain:.2f}", "")
    loss, name = np.nanmedian(seven.errors / perfect.errors), "Error of seven over that of one"
    report.row(f"{name} with 1 / √7 of the noise", f"{loss:.2f}", "Under 1.05", met=loss < 1.05)
    inside = seven.within(1)
    met = rate_is_within(inside, 0.6, 0.76, draws)
    report.row("Seven transitions: in 1σ", f"{inside:.0%}", "60–76 %", met=met)
    bias = f"{seven.bias:+.1%} ± {seven.bias_err:.1%}"
    report.row("Seven transitions: bias", bias, "Under 2 %", met=abs(seven.bias) < 0.02)
    return report
