"""Whether a survey's offset and its joint slopes are true, where its sightlines share faults."""

import functools

import numpy as np

from benchmarks.generators.surveys import PLACES, VELOCITY, Survey
from benchmarks.validation.scoring import Draws, Report, rate_is_within
from yplus_study import Recipe, Spectra
from yplus_study.analysis.parts.merging import merge_tiles
from yplus_study.analysis.parts.survey_models import fit_models
from yplus_study.analysis.parts.tile import measure_tile
from yplus_study.measurement.pipeline import prepare

ONE_Y_PLUS = {
    "Clean": Survey(),
    "Two further arms": Survey(arms=True),
    "Stripes of 20 % of the rms": Survey(stripes=0.2),
    "A common ripple of 8 %": Survey(ripple=0.08),
}
FALLING = Survey(per_kpc=-0.006, per_arcmin=-0.003, thins_out=True)


def one_draw(survey, draw):
    """Draws 2n and 2n + 1 have opposite noise."""
    tiles, circles = [], []
    for number in range(len(PLACES)):
        cube, *places, own = survey.tile(draw // 2, number, (-1) ** draw)
        prepared = prepare(Spectra.from_arrays(VELOCITY, cube), Recipe())
        tiles.append(measure_tile(prepared, *places, Recipe(), 0.01, 10))
        circles += list(own)
    merged = merge_tiles([lambda own=own: own for own in tiles], Recipe(), np.array(circles))
    models = fit_models(merged, joint=["radius", "hii_distance"])
    single, joint = models.relations.single, models.relations.joint
    radial = single["radius", "all"]
    found = radial.offset, single["radius", "diffuse"].level, radial.slope("radius")
    found += joint.slope("radius"), joint.slope("hii_distance"), models.gradient
    return [estimate[:2] for estimate in found], [notice.kind.code for notice in models.notices]


def survey_answers(draws, mapper):
    report = Report("Survey", "Quantity", "Bias", "Median error", "Scatter over error", "In 1σ")
    n_pairs, alarms = max(draws // 2, 2), []

    def measured(survey):
        values, codes = zip(
            *mapper(functools.partial(one_draw, survey), range(2 * n_pairs)), strict=True
        )
        return np.array(values), codes

    def row(name, quantity, found, is_met):
        of_pairs = found.values.reshape(-1, 2).mean(axis=1) - found.truth
        bias, doubt = of_pairs.mean(), of_pairs.std(ddof=1) / n_pairs**0.5
        scatter, inside = np.sqrt(np.mean(found.pulls**2)), found.within(1)
        cells = f"{bias:+.4f} ± {doubt:.4f}", f"{np.median(found.errors):.4f}", f"{scatter:.2f}"
        report.row(
            name, quantity, *cells, f"{inside:.0%}", met=is_met(bias, doubt, scatter, inside)
        )

    for name, survey in ONE_Y_PLUS.items():
        values, codes = measured(survey)
        alarms += ["survey_test_failed" in some for some in codes]
        offset, level = Draws.of(values[:, 0], 0), Draws.of(values[:, 1], 0.08)
        row(name, "Offset", offset, lambda b, d, s, _: abs(b) < max(0.001, 2 * d) and s < 1.3)
        row("", "Diffuse y+", level, lambda _b, _d, scatter, _: scatter < 1.3)

    def is_true(bias, doubt, _, inside):
        return abs(bias) < max(3 * doubt, 0.0003) and rate_is_within(inside, 0.6, 0.8, n_pairs)

    values, codes = measured(FALLING)
    name, gradient = "y+ falls with both terms", FALLING.per_kpc
    row(name, "Per kpc, alone", Draws.of(values[:, 2], gradient), lambda *_: None)
    row("", "Per kpc, as quoted", Draws.of(values[:, 5], gradient), lambda _b, _d, s, _: s < 1.3)
    row("", "Per kpc, jointly", Draws.of(values[:, 3], gradient), is_true)
    row("", "Per arcminute, jointly", Draws.of(values[:, 4], FALLING.per_arcmin), is_true)
    moved = np.mean(["gradient_moves" in some for some in codes])
    report.say(
        "",
        f"There are {n_pairs} pairs of each kind. The halves or the null test failed in "
        f"{np.mean(alarms):.1%} of those with one y+. Other terms were fitted with the gradient in "
        f"{moved:.0%} of the others.",
    )
    return report
