"""The radial gradient of y+, and the offset of H II regions, in synthetic surveys.

Every draw has three new tiles, with noise that is correlated over 1.3 pixels. They are decomposed,
divided into sightlines, fitted, merged and modelled as `yplus survey` does it.
"""

import functools
from dataclasses import replace

import numpy as np

from benchmarks.generators.spectra import random_gas
from benchmarks.validation.scoring import Draws, Report, rate_is_within
from yplus_study import Recipe, Spectra
from yplus_study.analysis.parts.merging import merge_tiles
from yplus_study.analysis.parts.survey_models import fit_models
from yplus_study.analysis.parts.tile import measure_tile
from yplus_study.analysis.simulations.field import VELOCITY_KMS, draw_noise
from yplus_study.measurement.pipeline import prepare

SHAPE = (14, 36)
STRIPS = {24.0: (3.8, 6.0), 31.0: (4.8, 7.5), 45.0: (6.2, 9.0)}
GRADIENT, OFFSET = -0.004, 0.015


def tile(number, gradient, offset, rng):
    """A strip whose gas runs through a range of radii, with two H II regions in it."""
    lon, radii = list(STRIPS.items())[number]
    y, x = np.indices(SHAPE)
    radius = np.interp(x, (0, SHAPE[1] - 1), radii)
    centre = 236 * np.sin(np.radians(lon)) * (8.15 / radius - 1)
    peak = np.full(SHAPE, rng.uniform(0.08, 0.12))
    region = np.full(SHAPE, -1)
    for n, x0 in enumerate(rng.uniform(-3, 3, 2) + np.array([9, 27])):
        distance = np.hypot(x - x0, y - rng.uniform(4, 10))
        peak += rng.uniform(0.1, 0.4) * np.exp(-((distance / 3) ** 2))
        region[distance < 3.5] = 2 * number + n
    ratio = 0.07 + gradient * (radius - 6) + offset * (region >= 0)
    # Every fourth column has gas of another width, temperature and shape.
    cube = 0.01 * draw_noise(SHAPE, rng, sigma_pixels=1.3)
    for part in np.split(np.arange(SHAPE[1]), SHAPE[1] // 4):
        gas = replace(random_gas(rng), y_plus=ratio[:, part, None])
        cube[:, part] += peak[:, part, None] * gas(VELOCITY_KMS - centre[:, part, None])
    lons, lats = np.radians([lon - x.ravel() / 120, (y.ravel() - SHAPE[0] / 2) / 120])
    places = np.column_stack(
        [np.cos(lats) * np.cos(lons), np.cos(lats) * np.sin(lons), np.sin(lats)]
    )
    spectra = Spectra.from_arrays(VELOCITY_KMS, cube)
    return measure_tile(prepare(spectra, Recipe()), places, region.ravel(), Recipe(), 0.01, 10)


def one_draw(gradient, offset, draw):
    rng = np.random.default_rng([draw, bool(gradient)])
    tiles = [tile(number, gradient, offset, rng) for number in range(len(STRIPS))]
    survey = merge_tiles([lambda own=own: own for own in tiles], Recipe(), np.empty((0, 4)))
    line = fit_models(survey).relations.single["radius", "all"]
    return *line.slope("radius")[:2], *line.offset[:2], line.chosen.sum()


def surveys(draws, mapper):
    report = Report("Quantity", "Injected", "Mean recovered", "Median error", "In 1σ", "Beyond 2σ")
    for gradient, offset in ((GRADIENT, OFFSET), (0.0, 0.0)):
        rows = np.array(list(mapper(functools.partial(one_draw, gradient, offset), range(draws))))
        for name, found in (
            ("Gradient per kpc", Draws.of(rows, gradient)),
            ("H II regions minus diffuse gas", Draws.of(rows[:, 2:], offset)),
        ):
            mean, error = found.values.mean(), found.values.std() / draws**0.5
            inside, outside = found.within(1), 1 - found.within(2)
            rate, limits = (inside, (0.6, 0.76)) if gradient else (outside, (0, 0.08))
            holds = rate_is_within(rate, *limits, draws)
            report.row(
                name,
                f"{found.truth:g}",
                f"{mean:.5f} ± {error:.5f}",
                f"{np.median(found.errors):.4f}",
                f"{inside:.0%}",
                f"{outside:.1%}",
                met=holds and abs(mean - found.truth) < 3 * error,
            )
    report.say(
        "", f"There are {draws} surveys of each kind, with {rows[:, 4].mean():.0f} points each."
    )
    return report
