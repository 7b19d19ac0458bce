"""Errors of the integrals of rings and of stacked sources, on synthetic cubes of known flux."""

import functools
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import yplus_study as yp
from benchmarks.generators import discs
from benchmarks.validation.scoring import Report, rate_is_within

EDGES_ARCMIN = [0, 0.7, 1.4, 2.1, 2.8]
ANY_LINE = yp.Recipe(method="average_only")
#: What each case changes: the band's reach, the tracer, and the ripples' amplitude.
CASES = {
    "Rings, on a map of velocities": (400, "map", 0.0),
    "Rings, on a brighter line's cube": (400, "cube", 0.0),
    "Rings in a narrow band": (260, "map", 0.0),
    "Ripples of 0.1 rms in every spaxel": (400, "map", 0.1),
}


def rings_of(disc, edges_arcmin):
    """The arguments of `measure_map` for rings in the plane of a disc."""
    return {
        "bins": "rings",
        "centre": discs.CENTRE_DEG,
        "frame": "icrs",
        "edges": edges_arcmin,
        "inclination_deg": disc.inclination_deg,
        "position_angle_deg": disc.position_angle_deg,
    }


def rings(case, draw):
    """Each ring's integral, its error, and the mean of the true flux in it."""
    (reach_kms, kind, ripple), rng = CASES[case], np.random.default_rng([29, draw])
    disc = discs.disc(rng, reach_kms=reach_kms)
    cube = disc.lines + discs.noise(rng, disc.lines.shape)
    for period in rng.uniform(120, 400, 2):
        cube += ripple * np.sin(2 * np.pi * (disc.velocity_kms / period + rng.random()))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", yp.YPlusWarning)
        tracer = disc.centre_kms + rng.normal(0, 4, disc.centre_kms.shape)
        if kind == "cube":
            bright = 20 * disc.lines + discs.noise(rng, cube.shape)
            tracer = discs.write_cube(Path(folder, "bright.fits"), bright, disc.velocity_kms)
        result = yp.measure_map(
            discs.write_cube(Path(folder, "faint.fits"), cube, disc.velocity_kms),
            ANY_LINE,
            align_on=tracer,
            **rings_of(disc, EDGES_ARCMIN),
        )
    flux = discs.CHANNEL_KMS * disc.lines.sum(axis=-1).ravel()
    ring = np.digitize(disc.radius_arcmin.ravel(), EDGES_ARCMIN) - 1
    true = [flux[ring == n].mean() for n in range(len(result.bins))]
    return np.array([result.bins["integral"], result.bins["integral_err"], true])


def stacks(draw):
    """The same for a stack of sources, and for one at random positions."""
    rng = np.random.default_rng([30, draw])
    lines, velocity, table = discs.sources(rng)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", yp.YPlusWarning)
        path = discs.write_cube(
            Path(folder, "cube.fits"), lines + discs.noise(rng, lines.shape), velocity
        )
        recipe = replace(ANY_LINE, seed=draw)
        found = yp.measure(path, recipe, sources=table, controls=2).summary()
    control = found["control"]
    # Of two stacks, each lies this far from their mean.
    one = control["integral"] + rng.choice([-1, 1]) * control["scatter"] / np.sqrt(2)
    return [found["integral"], found["integral_err"], 60.0], [one, control["integral_err"], 0.0]


def scored():
    """Return an empty report, and the function that adds a row for (draw, any) values to it."""
    report = Report(
        "Synthetic case",
        "Median value / error",
        "Mean pull",
        "Spread of pulls",
        "In 1σ",
        "Beyond 3σ",
    )

    def score(name, value, error, true, draws):
        pulls = (value - true) / error
        # The rings of one draw share their ripples, so the draws are what is independent.
        means = np.nanmean(pulls.reshape(draws, -1), axis=1)
        if missing := np.isnan(pulls).sum():
            name, pulls = f"{name} ({missing} of {pulls.size} have none)", pulls[~np.isnan(pulls)]
        inside, doubt = np.mean(np.abs(pulls) < 1), means.std() / np.sqrt(draws)
        cells = f"{means.mean():+.2f} ± {doubt:.2f}", f"{pulls.std():.2f}", f"{inside:.0%}"
        met = abs(means.mean()) < 3 * doubt and rate_is_within(inside, 0.6, 0.76, draws)
        wild = f"{np.mean(np.abs(pulls) > 3):.1%}"
        report.row(name, f"{np.nanmedian(value / error):z.1f}", *cells, wild, met=met)

    return report, score


def integrals(draws, mapper):
    report, score = scored()
    score = functools.partial(score, draws=draws)
    for case in CASES:
        score(case, *np.hstack(list(mapper(functools.partial(rings, case), range(draws)))))
    of_sources, of_controls = np.transpose(list(mapper(stacks, range(draws))), (1, 2, 0))
    score("Thirty sources, by their redshifts", *of_sources)
    score("The same at random positions", *of_controls)
    report.say("", f"There are {draws} draws of each case.")
    return report
