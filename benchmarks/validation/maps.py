"""Errors of the bins of a map, and its test of variation, on synthetic fields of known y+.

The noise is correlated over 1.3 pixels. Every draw is decomposed and binned anew.
"""

import functools
from dataclasses import replace

import numpy as np

from benchmarks.stages import measure
from benchmarks.validation.scoring import Report, rate_is_within
from yplus_study import Spectra
from yplus_study.analysis.parts.adaptive import adaptive_bins
from yplus_study.analysis.parts.bins import balanced_edges, class_bins, fit_parts, region_bins
from yplus_study.analysis.parts.variation import variation_of
from yplus_study.analysis.simulations.field import (
    VELOCITY_KMS,
    draw_noise,
    draw_sky,
    emission,
    noise_level,
)

SHAPE = (36, 48)
TARGET_ERROR = 0.01
BEAM_PIXELS = 10
ACROSS = np.broadcast_to(np.linspace(0, 1, SHAPE[1]), SHAPE)
FIELDS = {
    "constant": np.full(SHAPE, 0.06),
    "step": np.where(ACROSS < 0.5, 0.04, 0.08),
    "gradient": 0.04 + 0.04 * ACROSS,
}


@functools.lru_cache(maxsize=1)
def truth(name):
    sky = draw_sky(SHAPE, np.random.default_rng(2))
    sky = replace(sky, peak=0.04 + np.minimum(sky.peak, 0.2), second_peak=0 * sky.peak)
    return sky, emission(sky, FIELDS[name])


def observed(name, draw):
    sky, lines = truth(name)
    noise = draw_noise(SHAPE, np.random.default_rng([draw, len(name)]), sigma_pixels=1.3)
    return Spectra.from_arrays(VELOCITY_KMS, lines + noise_level(sky)[..., None] * noise)


def pulls_of(binned, true):
    return (binned.column("y_plus_fitted") - true) / binned.column("y_plus_err_total")


def one_draw(name, draw):
    """The bins' (measured − true) / error and their errors, and the p-value of the variation."""
    sky, spectra = truth(name)[0], observed(name, draw)
    whole = measure(spectra)
    binned = fit_parts(spectra, whole, adaptive_bins(spectra, whole, TARGET_ERROR, BEAM_PIXELS))
    # A bin's true y+ is the ratio of the weighted line areas in it.
    area, ratio = whole.weight * (sky.peak * sky.fwhm_kms).ravel(), FIELDS[name].ravel()
    true = [np.average(ratio[rows], weights=area[rows]) for rows in binned.bins.members()]
    errors = binned.column("y_plus_err_total")
    return (
        pulls_of(binned, true),
        errors,
        variation_of(binned, spectra).p_value,
    )


def run_field(name, draws, mapper=map):
    pulls, errors, p_values = zip(
        *mapper(functools.partial(one_draw, name), range(draws)), strict=True
    )
    pulls = np.concatenate(pulls)
    return {
        "bins": len(pulls) / draws,
        "mean": np.nanmean(pulls),
        "spread": np.nanstd(pulls),
        "error": np.nanmedian(np.concatenate(errors)) / TARGET_ERROR,
        "fires": np.mean(np.array(p_values) < 0.05),
    }


def other_bins(spectra, whole):
    """Bins of every kind but the adaptive one, by name."""
    catalog, radius = whole.catalog, np.hypot(spectra.x - 24, spectra.y - 18)
    usable = whole.weight > 0
    snr = np.where(usable, catalog.peak / catalog.rms, 0)

    def classes(values, n_bins, **options):
        values = np.where(usable, values, np.nan)
        return class_bins("", values, balanced_edges(values, snr, n_bins), **options)

    circles = [np.hypot(spectra.x - x, spectra.y - 18) < 6 for x in (6, 18, 30, 42)]
    return {
        "regions": region_bins(
            [("", np.flatnonzero(inside)) for inside in circles],
            np.arange(radius.size),
            radius.size,
        ),
        "rings": classes(radius, 6),
        "20 of intensity": classes(catalog.peak, 20, by_peak=True),
        "velocity": classes(catalog.centre_kms, 6),
        "image": classes(np.sin(spectra.x / 5) + np.cos(spectra.y / 4), 6),
    }


def other_draw(draw):
    spectra = observed("constant", draw)
    whole = measure(spectra)
    binned = {x: fit_parts(spectra, whole, own) for x, own in other_bins(spectra, whole).items()}
    return {name: (pulls_of(own, 0.06), variation_of(own, spectra)) for name, own in binned.items()}


def maps(draws, mapper):
    report = Report(
        *("Synthetic field", "Bins", "Draws", "Mean pull", "Spread of pulls"),
        *("Median error / target", "Test fires"),
    )
    for name in FIELDS:
        n = draws if name == "constant" else draws // 5
        found = run_field(name, n, mapper)
        limits = {"constant": (0.02, 0.09), "step": (0.9, 1), "gradient": (0, 1)}[name]
        met = abs(found["mean"]) <= 0.15 and abs(found["spread"] - 1) <= 0.15
        met = met and abs(found["error"] - 1) <= 0.25 and rate_is_within(found["fires"], *limits, n)
        cells = "{mean:+.2f} | {spread:.2f} | {error:.2f} | {fires:.1%}".format(**found)
        report.row(name, f"{found['bins']:.0f} adaptive", n, cells, met=met)
    rows = list(mapper(other_draw, range(draws)))
    for kind in rows[0]:
        pulls = np.concatenate([row[kind][0] for row in rows])
        fires = np.mean([row[kind][1].varies for row in rows])
        cells = f"{np.nanmean(pulls):+.2f}", f"{np.nanstd(pulls):.2f}", "", f"{fires:.1%}"
        report.row("constant", kind, draws, *cells, met=rate_is_within(fires, 0.02, 0.09, draws))
    return report
