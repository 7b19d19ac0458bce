"""The rows of a list, in whatever transitions, as one spectrum on the data's own velocities."""

from dataclasses import replace

import numpy as np

from yplus_study.averaging.weights import weights
from yplus_study.cleaning.bandpass import blank_rolloff
from yplus_study.core.errors import require
from yplus_study.core.progress import track, watched_by
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.core.transitions import TransitionFit
from yplus_study.decomposition.decompose import decompose
from yplus_study.stacking.combining import LINES_KMS, interlopers_of
from yplus_study.stacking.mixing import Mixture, common_grid


def mean_spectrum(spectra: Spectra, recipe: Recipe) -> Spectra:
    """Return the weighted mean of prepared spectra, without aligning them on their lines.

    Rows of different transitions lose their interlopers first, and ``transitions`` then gives
    each one's share of the hydrogen.
    """
    catalog = decompose(spectra, recipe)
    found, live = catalog.usable(None), np.flatnonzero(catalog.rms > 0)
    require(found.any(), "No spectrum has a line in emission. Check catalog.search_kms.")
    peak = np.where(found, catalog.peak, np.median(catalog.peak[found]))
    weight = np.zeros(len(spectra))
    weight[live] = weights(peak[live], catalog.rms[live], recipe.weight_rule)
    weight /= weight.max()

    rows = {line: own for line, own in spectra.rows_by_transition().items() if weight[own].any()}
    fits = {fit.line: fit for fit in spectra.transitions}
    for line, own in rows.items():
        share = float(weight[own] @ peak[own] / (weight @ peak))
        fits[line] = replace(fits.get(line, TransitionFit(line)), share=share)
    fit_of = {row: fits[line] for line, own in rows.items() for row in own.tolist()}
    pieces = {row: spectra.view(np.array([row])) for row in live.tolist()}
    grid, centres = common_grid([*pieces.values()]), catalog.centre_kms[found]
    lines_kms = centres.min() + LINES_KMS[0], centres.max() + LINES_KMS[1]
    mixture, reach = Mixture(1, grid), grid.n_channels * grid.step_kms
    subtracts = len(rows) > 1 and recipe.model_interlopers
    for row, piece in track([*pieces.items()], "Stacking spectra"):
        values = piece.read(np.array([0]))
        blank_rolloff(values[0])
        others = interlopers_of(fit_of[row], reach) if subtracts and row in fit_of else []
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
