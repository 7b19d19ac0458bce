"""y+ in blends, on ripples, with uneven coverage, and in real repeat observations.

The real spectra are read from the folder that YPLUS_REAL_DATA names, and skipped without it.
"""

import functools
import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.generators.spectra import HELIUM_KMS, VELOCITY, Gas, blend, random_gas, ripples
from benchmarks.stages import measure
from benchmarks.validation.scoring import Draws, Report, rate_is_within
from yplus_study import Recipe, Spectra, YPlusError, read

Y_PLUS = 0.08
#: The median error of an epoch of W3 should be no more than this.
W3_ERROR = 0.006


def noise(rng, rms, n_spectra=1):
    return rms * rng.standard_normal((n_spectra, len(VELOCITY)))


def blended(rng, n_components, rms):
    return sum(gas() for gas in blend(rng, n_components)) + noise(rng, rms)


def unequal(rng):
    """Two components with a y+ each, which differ by up to 0.05 and have the usual one together."""
    first, second = blend(rng, 2)
    difference, share = rng.uniform(-0.05, 0.05), second.area / (first.area + second.area)
    first = replace(first, y_plus=Y_PLUS - share * difference)
    return first() + replace(second, y_plus=first.y_plus + difference)() + noise(rng, 0.01)


def rippled(rng, n_waves, rms):
    return random_gas(rng)() + rms * ripples(rng, n_waves) + noise(rng, rms)


def smoothed(rng):
    """Lines and noise after a Gaussian of σ = 6 channels."""
    return gaussian_filter1d(random_gas(rng)() + noise(rng, 0.01, 8), 6, mode="wrap")


def field(rng, n_components=1):
    """Thirty spectra that differ in brightness, width, velocity and, if blended, in their blend."""
    gases = [blend(rng, n_components) for _ in range(30)]
    peak, centre = rng.lognormal(-1, 0.7, 30), rng.uniform(-15, 15, 30)
    lines = [sum(gas(VELOCITY - v) for gas in own) for own, v in zip(gases, centre, strict=True)]
    return peak[:, None] * lines + noise(rng, 0.015, 30), peak


def helium_flagged(rng):
    """The brighter half of the spectra lack part or all of helium."""
    values, peak = field(rng)
    for row in np.argsort(peak)[15:]:
        values[row, np.abs(VELOCITY - HELIUM_KMS - rng.uniform(-20, 20)) < rng.uniform(3, 40)] = (
            np.nan
        )
    return values


def ragged(rng):
    """Every spectrum has its own band edges, and two runs of blanks anywhere."""
    values, _ = field(rng)
    for row in values:
        row[(rng.uniform(-330, -100) > VELOCITY) | (rng.uniform(80, 330) < VELOCITY)] = np.nan
        for centre in rng.uniform(-300, 200, 2):
            row[np.abs(VELOCITY - centre) < rng.uniform(1, 10)] = np.nan
    return values


def two_clouds(rng):
    """Two clouds across a field. The strength and the velocity of each vary between spaxels."""
    lines = [
        rng.lognormal(-1, 0.5, (30, 1)) * gas(VELOCITY - rng.normal(0, 5, (30, 1)))
        for gas in blend(rng, 2)
    ]
    return sum(lines) + noise(rng, 0.015, 30)


def unrelated_blends(rng):
    """No two spaxels have the same second component, so the average has a broad plinth."""
    return field(rng, 2)[0]


#: The least and most coverage at 1σ, and the most draws beyond 3σ, for each kind of case.
BLEND, RIPPLE, PLAIN = (0.62, 0.76, 1), (0.60, 0.80, 0.02), (0.60, 0.76, 0.02)
CASES = {
    "One component, rms 1 %": (functools.partial(blended, n_components=1, rms=0.01), BLEND),
    "Two components, rms 1 %": (functools.partial(blended, n_components=2, rms=0.01), BLEND),
    "Two components, rms 0.3 %": (functools.partial(blended, n_components=2, rms=0.003), BLEND),
    "Two components of unequal y+, rms 1 %": (unequal, BLEND),
    "Three components, rms 0.5 %": (functools.partial(blended, n_components=3, rms=0.005), BLEND),
    "A field of two clouds": (two_clouds, BLEND),
    "A field of unrelated blends": (unrelated_blends, BLEND),
    "One ripple, rms 1 %": (functools.partial(rippled, n_waves=1, rms=0.01), RIPPLE),
    "Three ripples, rms 1 %": (functools.partial(rippled, n_waves=3, rms=0.01), RIPPLE),
    "Smoothed by σ = 6 channels": (smoothed, PLAIN),
    "Helium flagged in the bright spectra": (helium_flagged, PLAIN),
    "Ragged band edges and gaps": (ragged, PLAIN),
}


def ratio(values, velocity=VELOCITY, **settings):
    """y+ and its total error, or NaN if the spectra are refused."""
    try:
        found = measure(Spectra.from_arrays(velocity, values), Recipe(**settings)).fit.ratio
    except YPlusError:
        return np.nan, np.nan
    return (found.value, found.total_error) if found else (np.nan, np.nan)


def one_draw(name, draw):
    values = CASES[name][0](np.random.default_rng([draw, *name.encode()]))
    return ratio(values, **{"max_components": None} if "field" in name else {})


def widening(draw):
    values = blended(np.random.default_rng(draw), 1, 0.01)
    return ratio(values)[1] / ratio(values, baseline_model="polynomial")[1] - 1


def synthetic(draws, mapper):
    report = Report("Synthetic case", "No y+", "Bias", "Median error", "In 1σ", "Beyond 3σ")
    pulls = {}
    for name, (_, (low, high, beyond)) in CASES.items():
        found = Draws.of(mapper(functools.partial(one_draw, name), range(draws)), Y_PLUS)
        pulls[name] = np.abs(found.pulls)
        inside, outside = found.within(1), found.wrong
        report.row(
            name,
            found.refused,
            f"{found.bias:+.1%} ± {found.bias_err:.1%}",
            f"{np.nanmedian(found.errors):.4f}",
            f"{inside:.1%}",
            f"{outside:.1%}",
            met=found.withheld < 0.01
            and abs(found.bias) < 0.02
            and rate_is_within(inside, low, high, draws)
            and rate_is_within(outside, 0, beyond, draws),
        )
    wider = np.mean(list(mapper(widening, range(draws // 4))))
    report.say(
        "",
        f"There are {draws} draws of each case. On a clean baseline, the flexible baseline makes "
        f"the error {1 + wider:.2f} times that of the plain polynomial; the target is under 1.15.",
    )
    blends, waves = (
        np.array([own for name, own in pulls.items() if word in name])
        for word in ("components", "ripple")
    )
    report.say(
        f"Taken together, the blends of two and three components have {np.mean(blends <= 1):.0%} "
        f"in 1σ. Ripples have {np.mean(waves <= 1):.0%}, and {np.mean(waves > 3):.1%} beyond 3σ."
    )
    report.all_met &= bool(wider < 0.15)
    return report


def timed_blend(second, draw):
    """The y+ of a blend and of its components, and the seconds that a worker's one thread took."""
    values = Gas()() + second() + noise(np.random.default_rng(draw), 0.003)
    start = time.process_time()
    fit = measure(Spectra.from_arrays(VELOCITY, values)).fit
    own = [part.y_plus for part in fit.components[:2]]
    return own if second.y_plus != Y_PLUS else [fit.ratio.value], time.process_time() - start


def peer_blends(draws, mapper):
    """The blends for which bayes_yplus 1.3.2 is known to take 20 to 70 s."""
    report = Report("Second component", "True y+", "bayes_yplus", "Here", "Seconds for each fit")
    for name, second, theirs in (
        ("30 % at −55 km/s", Gas(0.3, -55), "0.079"),
        ("8 % at −55 km/s", Gas(0.08, -55), "0.082"),
        ("50 % at −30 km/s", Gas(0.5, -30, y_plus=0.04), "0.080, 0.041"),
    ):
        truth = [Y_PLUS, second.y_plus] if second.y_plus != Y_PLUS else [Y_PLUS]
        rows = mapper(functools.partial(timed_blend, second), range(draws))
        found, seconds = zip(*rows, strict=True)
        mean, seconds = np.mean(found, axis=0), np.median(seconds)
        texts = (", ".join(f"{x:.3f}" for x in values) for values in (truth, mean))
        met = np.all(np.abs(mean - truth) <= 0.002) and seconds < 20 / 100
        report.row(name, next(texts), theirs, next(texts), f"{seconds:.2f}", met=met)
    return report


def w43_draw(share, draw):
    """Fifty spaxels with gas at 100 km/s, and with a share of that peak at 40 km/s."""
    rng = np.random.default_rng(draw)
    gas, velocity = replace(random_gas(rng), fwhm=28.0), VELOCITY + 60
    offset = velocity - rng.normal(100, 3, (50, 1))
    values = 0.1 * (gas(offset) + share * gas(offset + rng.normal(60, 3, (50, 1))))
    values += noise(rng, 0.01, 50)
    ours = ratio(values, velocity, max_components=None)
    return *ours, ratio(values, velocity, max_components=None, method="published")[0]


def w43(draws, mapper):
    report = Report("Peak at 40 km/s over that at 100", "Published recipe", "Calibrated", "In 1σ")
    for share in (0.0, 0.03, 0.08, 0.15, 0.3):
        rows = np.array(list(mapper(functools.partial(w43_draw, share), range(draws))))
        found = Draws.of(rows, Y_PLUS)
        means = (
            f"{np.nanmean(x):.4f} ± {np.nanstd(x) / len(x) ** 0.5:.4f}" for x in rows.T[[2, 0]]
        )
        report.row(f"{share:.0%}", *means, f"{found.within(1):.0%}", met=abs(found.bias) < 0.02)
    return report


def epochs(path):
    """y+, its total error and the warnings of each epoch of a file of H91α spectra."""
    spectra = read(path, rest_frequency="8584.823MHz")
    results = [measure(spectra.take(np.array([row]))) for row in range(len(spectra))]
    values, errors = np.array([(x.fit.ratio.value, x.fit.ratio.total_error) for x in results]).T
    return values, errors, [warning for result in results for warning in result.warnings]


def repeats(draws, mapper):
    if not (folder := os.environ.get("YPLUS_REAL_DATA")):
        print("Skipped: YPLUS_REAL_DATA does not name a folder of the public test data.")
        return None
    report = Report("Source", "Epochs", "Mean y+", "Published", "Median error", "χ² / dof")
    chi2 = dof = 0
    for name, published in (
        ("w3", "0.082 ± 0.002"),
        ("w43", "0.068 ± 0.005"),
        ("w51", "0.092 ± 0.004"),
    ):
        values, errors, _ = epochs(Path(folder, "h91a", f"{name}.ecsv"))
        mean = np.average(values, weights=errors**-2)
        own = np.sum(((values - mean) / errors) ** 2)
        chi2, dof = chi2 + own, dof + len(values) - 1
        cells = f"{mean:.4f} ± {np.sum(errors**-2) ** -0.5:.4f}", published
        spread = f"{np.median(errors):.4f}", f"{own:.1f} / {len(values) - 1}"
        met = np.median(errors) <= W3_ERROR if name == "w3" else None
        report.row(name.upper(), len(values), *cells, *spread, met=met)
    report.row("All", "", "", "", "", f"{chi2 / dof:.2f}", met=0.6 <= chi2 / dof <= 1.5)
    return report
