"""The two gradients of synthetic pointed surveys, and temperatures from H166α to H30α."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np

import yplus_study as yp
from benchmarks.generators.pointings import GRADIENTS, continuum_under, write_pointings
from benchmarks.generators.spectra import VELOCITY, Gas, hydrogen_mhz
from benchmarks.validation.scoring import Draws, Report, rate_is_within

N_SOURCES = 16
KEYS = "gradient_per_kpc", "temperature_gradient_k_per_kpc"


def one_survey(draw):
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        data, listed = Path(scratch, "pointings.fits"), Path(scratch, "list.csv")
        write_pointings(data, N_SOURCES, np.random.default_rng(draw)).write(listed)
        summary = yp.measure_survey(data, sources=listed).summary()
    return [summary[key + end] for key in KEYS for end in ("", "_err")]


def pointed_surveys(draws, mapper):
    report = Report("Gradient per kpc", "Injected", "Mean recovered", "Median error", "In 1σ")
    rows = np.array(list(mapper(one_survey, range(draws))), dtype=float)
    for name, truth, own in zip(("y+", "T_e (K)"), GRADIENTS, np.hsplit(rows, 2), strict=True):
        found = Draws.of(own, truth)
        mean, error, inside = found.values.mean(), found.values.std() / draws**0.5, found.within(1)
        cells = f"{mean:.3g} ± {error:.1g}", f"{np.median(found.errors):.2g}", f"{inside:.0%}"
        met = abs(mean - truth) < 3 * error and rate_is_within(inside, 0.6, 0.8, draws)
        report.row(name, f"{truth:g}", *cells, met=met)
    report.say("", f"There are {draws} surveys of {N_SOURCES} sources, with intrinsic scatter.")
    return report


def one_temperature(n, tail, draw):
    gas = Gas(tail=tail)
    values = gas() + 0.004 * np.random.default_rng([n, draw]).normal(size=len(VELOCITY))
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        np.savetxt(path := Path(scratch, "spectrum.txt"), np.c_[VELOCITY, values])
        spectra = yp.read(path, rest_frequency=f"{hydrogen_mhz(n)}MHz")
        result = yp.measure(spectra, yp.Recipe(continuum=continuum_under(gas, n)))
    return (result.summary()["electron_temperature_k"] or np.nan) / gas.temperature


def temperatures(draws, mapper):
    report = Report("Line", "Measured over true", "With Lorentzian wings")
    for n in 166, 110, 76, 53, 41, 30:
        each = (mapper(functools.partial(one_temperature, n, x), range(draws)) for x in (0, 0.3))
        means = np.mean([list(ratios) for ratios in each], axis=1)
        report.row(f"H{n}α", *(f"{x:.3f}" for x in means), met=np.all(np.abs(means - 1) < 0.02))
    report.say("", f"There are {draws} draws of each. The wings hold 30 % of the line.")
    return report
