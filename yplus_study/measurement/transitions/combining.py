"""From spectra as they were read to spectra that are ready to be decomposed.

Data of one transition are only cleaned. A wide band, or a cube for each line, is averaged over its
transitions in every spaxel, so that faint lines can be found. The rows of a list keep their own
transitions, and are averaged as any other spectra are.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from yplus_study.averaging.interlopers import expected_interlopers
from yplus_study.averaging.snr import weights
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.progress import track, watched_by
from yplus_study.core.spectra import Flags, Spectra, spread_sample
from yplus_study.core.transitions import LAST_STRONG_ORDER, InterloperFit, Transition, TransitionFit
from yplus_study.measurement.transitions.cutting import (
    chosen,
    lines_in_band,
    piece_of,
    transitions_in,
    without_rows,
)
from yplus_study.measurement.transitions.mixing import TransitionMean, common_grid
from yplus_study.measurement.transitions.screening import (
    Measure,
    measure_transition,
    screened,
    screening_recipe,
)
from yplus_study.preparation.cleaning.bandpass import blank_rolloff
from yplus_study.preparation.cleaning.clean import clean
from yplus_study.preparation.decomposition.any_line import decompose_any_line
from yplus_study.preparation.decomposition.decompose import decompose
from yplus_study.preparation.noise.channels import SAMPLE_SPECTRA
from yplus_study.preparation.noise.rms import measure_rms
from yplus_study.settings.recipe import Recipe

#: A spectrum's lines, from the far side of carbon to a second component, around its centroid.
LINES_KMS = (-260.0, 150.0)


def combine_transitions(spectra: Spectra, recipe: Recipe, measure: Measure) -> Spectra:
    """Clean spectra and, if they hold several transitions, measure, judge and combine those.

    Parameters
    ----------
    spectra : Spectra
        The spectra as they were read. If they have been cleaned, they are returned as they are.
    recipe : Recipe
        The settings.
    measure : callable
        The pipeline, with which each transition is measured alone.

    Returns
    -------
    Spectra
        As many spectra, at the same pixels. Their ``transitions`` say what each line gave alone.
    """
    if spectra.flags is not None:
        return spectra
    lines = chosen(transitions_in(spectra, recipe), recipe)
    if spectra.layers or (recipe.is_helium and lines_in_band(spectra, recipe)):
        pieces = {line: piece_of(spectra, line, recipe) for line in lines}
        certain = names_its_lines(spectra, recipe)
        if stacked := stack_pieces(pieces, recipe, measure, certain=certain):
            return stacked
    return _screened_rows(spectra, lines, recipe, measure)


def needs_only_cleaning(spectra: Spectra, recipe: Recipe) -> bool:
    """Whether `combine_transitions` only cleans, as there are no transitions to choose among."""
    has_choice = len(spectra.rows_by_transition()) > 1 or lines_in_band(spectra, recipe)
    return not (names_its_lines(spectra, recipe) or has_choice)


def names_its_lines(spectra: Spectra, recipe: Recipe) -> bool:
    """Whether these are surely recombination lines, and not another line in a wide band."""
    return bool(spectra.layers or recipe.transitions or recipe.element != "H")


def stack_pieces(
    pieces: dict[Transition, Spectra], recipe: Recipe, measure: Measure, *, certain: bool = True
) -> Spectra | None:
    """Average the same spectra in several transitions.

    A first mean, weighted by noise alone, gives each spectrum's centroid. Every transition is
    measured at those centroids, and the good ones are then averaged with the recipe's weighting.
    Unless ``certain``, the result is None if no hydrogen is found.
    """
    if recipe.element != "H":
        # Only hydrogen's transitions can be judged by a model, so these are weighted by noise.
        return _first_mean(pieces, recipe)
    if len(pieces) == 1:
        piece = clean(_loaded(*pieces.values()), recipe)
        return piece if certain or decompose(piece, recipe).usable(None).any() else None
    screening = screening_recipe(recipe)
    catalog = decompose(_first_mean(pieces, recipe), screening)
    centres = catalog.centre_kms[catalog.usable(None)]
    if not (certain or len(centres)):
        return None
    require(
        len(centres),
        f"No hydrogen line was found in the mean of {len(pieces)} transitions. Check the velocity "
        "with catalog.search_kms, and the choice of lines.transitions.",
    )
    fits = [
        measure_transition(line, _cleaned(pieces[line], recipe), catalog, screening, measure)
        for line in track(list(pieces), "Measuring transitions")
    ]
    if (
        not certain
        and sum(fit.integral > 3 * fit.integral_err for fit in fits) == 1 < len(fits) - 2
    ):
        return None
    fits = screened(fits, screening)
    _require_some(fits)
    good = [fit for fit in fits if not fit.dropped]
    # A line too faint to be measured alone is taken to be as bright as the others.
    usual = max(float(np.median([fit.peak for fit in good])), 1e-30)
    peaks = np.array([fit.peak if fit.integral > 10 * fit.integral_err else usual for fit in good])
    weight = weights(peaks, [max(fit.noise, 1e-9 * usual) for fit in good], recipe.weight_rule)
    weight /= weight.max()
    lines_kms = centres.min() + LINES_KMS[0], centres.max() + LINES_KMS[1]
    parts = [
        (pieces[fit.line], w, peak, fit) for fit, w, peak in zip(good, weight, peaks, strict=True)
    ]
    shares = dict(zip(good, map(float, weight * peaks / (weight @ peaks)), strict=True))
    fits = [replace(fit, share=shares.get(fit, math.nan)) for fit in fits]
    return replace(_mean(parts, lines_kms, recipe), transitions=tuple(fits))


def _first_mean(pieces: dict[Transition, Spectra], recipe: Recipe) -> Spectra:
    noise = []
    for piece in pieces.values():
        rms = measure_rms(piece.take(spread_sample(np.arange(len(piece)), SAMPLE_SPECTRA)))
        noise.append(np.median(rms[rms > 0]) * piece.step_kms[0] ** 0.5 if any(rms > 0) else np.inf)
    weight = np.nan_to_num(min(*noise, 1e30) / np.array(noise)) ** 2 + 1e-9
    parts = [
        (x, w, 1.0, TransitionFit(line, share=w / weight.sum()))
        for (line, x), w in zip(pieces.items(), weight, strict=True)
    ]
    mean = _mean(parts, (-math.inf, math.inf), recipe)
    return replace(mean, transitions=tuple(part[3] for part in parts))


def _mean(
    parts: Sequence[tuple[Spectra, float, float, TransitionFit]],
    lines_kms: tuple[float, float],
    recipe: Recipe,
) -> Spectra:
    """Average pieces, each given with its weight, its peak, and what is known of its lines."""
    first, grid = parts[0][0], common_grid([part[0] for part in parts])
    mixture, counts, notices = TransitionMean(len(first), grid), np.zeros(5, dtype=np.int64), []
    for piece, weight, peak, fit in track(parts, "Stacking transitions"):
        cleaned = _cleaned(piece, recipe)
        assert cleaned.flags is not None
        counts += list(cleaned.flags.summary().values())
        notices += [notice.about(fit.line.name) for notice in cleaned.flags.notices]
        reach_kms = grid.n_channels * grid.step_kms
        others = interlopers_of(fit, reach_kms, recipe)
        with watched_by(None):
            mixture.add(cleaned, weight, peak, others, lines_kms)
        del cleaned
    total, blank, excluded, zeros, spikes = map(int, counts)
    return replace(
        first,
        data=mixture.mean(),
        start_kms=np.full(len(first), grid.start_kms),
        step_kms=np.full(len(first), grid.step_kms),
        rest_hz=None,
        flags=Flags(total, blank, excluded, zeros, spikes, tuple(notices)),
    )


def interlopers_of(fit: TransitionFit, reach_kms: float, recipe: Recipe) -> list[InterloperFit]:
    """The interlopers to subtract, as they were fitted or else as they are expected.

    The paper's recipe has no error to put the doubt about a faint one in, and leaves those alone.
    """
    fitted = {other.name: other for other in fit.interlopers}
    expected = expected_interlopers(fit.line, -0.7 * reach_kms, 0.7 * reach_kms)
    if recipe.fitting.is_papers_recipe:
        expected = [x for x in expected if Transition.named(x.name).delta_n <= LAST_STRONG_ORDER]
    return [
        fitted.get(other.name, other)
        for other in expected
        if recipe.model_interlopers and recipe.element == "H"
    ]


def _loaded(piece: Spectra) -> Spectra:
    return piece.take(np.arange(len(piece)))


def _cleaned(piece: Spectra, recipe: Recipe) -> Spectra:
    with watched_by(None):
        return clean(_loaded(piece), recipe)


def _screened_rows(
    spectra: Spectra, lines: list[Transition], recipe: Recipe, measure: Measure
) -> Spectra:
    """Clean a list, measure each of its transitions, and blank the rows of those not used."""
    rows = {
        replace(x, element=recipe.element): some for x, some in spectra.rows_by_transition().items()
    }
    if recipe.transitions and (unwanted := [rows[line] for line in rows if line not in lines]):
        spectra = without_rows(spectra, np.concatenate(unwanted))
    spectra, lines = clean(spectra, recipe), [line for line in lines if line in rows]
    if recipe.element != "H":
        return replace(spectra, transitions=tuple(map(TransitionFit, lines)))
    if len(lines) < 2 or not recipe.fitting.models_blends or not recipe.is_helium:
        return spectra
    screening = screening_recipe(recipe)
    catalog = decompose(spectra, screening)
    fits = screened(
        [
            measure_transition(x, spectra.view(rows[x]), catalog.take(rows[x]), screening, measure)
            for x in lines
        ],
        screening,
    )
    if all(fit.dropped for fit in fits):
        return spectra
    if dropped := [rows[fit.line] for fit in fits if fit.dropped]:
        spectra = without_rows(spectra, np.concatenate(dropped))
    return replace(spectra, transitions=tuple(fits))


def _require_some(fits: Sequence[TransitionFit]) -> None:
    if fits[0].dropped and all(fit.dropped for fit in fits):
        first = f"{fits[0].line.name}: {fits[0].dropped.cause()}"
        raise YPlusError(f"None of the {len(fits)} transitions can be used. {first}")


def mean_spectrum(spectra: Spectra, recipe: Recipe) -> Spectra:
    """Return the weighted mean of prepared spectra, without aligning them on their lines.

    Rows of different transitions lose their interlopers first, and ``transitions`` then gives
    each one's share of the hydrogen.
    """
    catalog = (decompose if recipe.quantity.is_ratio else decompose_any_line)(spectra, recipe)
    found, live = catalog.usable(None), np.flatnonzero(catalog.rms > 0)
    require(found.any(), "No spectrum has a line in emission. Check catalog.search_kms.")
    peak = np.where(found, catalog.peak, np.median(catalog.peak[found]))
    weight = np.zeros(len(spectra))
    weight[live] = weights(peak[live], catalog.rms[live], recipe.weight_rule)
    weight /= weight.max()

    rows = {
        replace(line, element=recipe.element): rows_of_line
        for line, rows_of_line in spectra.rows_by_transition().items()
        if weight[rows_of_line].any()
    }
    fits = {fit.line: fit for fit in spectra.transitions}
    for line, rows_of_line in rows.items():
        share = float(weight[rows_of_line] @ peak[rows_of_line] / (weight @ peak))
        fits[line] = replace(fits.get(line, TransitionFit(line)), share=share)
    fit_of = {
        row: fits[line] for line, rows_of_line in rows.items() for row in rows_of_line.tolist()
    }
    pieces = {row: spectra.view(np.array([row])) for row in live.tolist()}
    grid, centres = common_grid([*pieces.values()]), catalog.centre_kms[found]
    lines_kms = centres.min() + LINES_KMS[0], centres.max() + LINES_KMS[1]
    mixture, reach = TransitionMean(1, grid), grid.n_channels * grid.step_kms
    for row, piece in track([*pieces.items()], "Stacking spectra"):
        values = piece.read(np.array([0]))
        blank_rolloff(values[0])
        others = (
            interlopers_of(fit_of[row], reach, recipe) if len(rows) > 1 and row in fit_of else []
        )
        with watched_by(None):
            mixture.add(replace(piece, data=values), weight[row], peak[row], others, lines_kms)
    first, origin = pieces[int(live[0])], np.zeros(1, dtype=np.int64)
    return replace(
        first,
        data=mixture.mean(),
        start_kms=np.array([grid.start_kms]),
        step_kms=np.array([grid.step_kms]),
        x=origin,
        y=origin,
        rest_hz=None if len(rows) > 1 else first.rest_hz,
        transitions=tuple(fits.values()),
    )
