"""Injection and recovery: lines of known y+ in the data's own noise, through the whole pipeline."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from yplus_study.analysis.simulations.field import recombination_lines
from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.baseline import in_windows, polynomial_basis
from yplus_study.core.arrays import Float32Array, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.progress import track, watched_by
from yplus_study.core.spectra import Spectra
from yplus_study.measurement.pipeline import measure_prepared, prepare
from yplus_study.measurement.result import Measurement
from yplus_study.preparation.decomposition.tracer import Tracer, catalog_on_tracer

#: A block spans this many correlation lengths of the channels.
_BLOCK_LENGTHS = 4


@dataclass(frozen=True)
class Recovery:
    """The fitted y+ and its error in each trial that the pipeline completed."""

    injected: float
    values: FloatArray
    errors: FloatArray
    n_failed: int

    def summary(self) -> dict[str, float]:
        pulls = np.abs(self.values - self.injected) / self.errors
        scatter = float(np.std(self.values, ddof=1))
        return {
            "y_plus_injected": self.injected,
            "trials": len(self.values),
            "trials_failed": self.n_failed,
            "bias": float(self.values.mean() - self.injected),
            "bias_err": scatter / len(self.values) ** 0.5,
            "scatter": scatter,
            "mean_error": float(self.errors.mean()),
            "coverage_1sigma": float(np.mean(pulls <= 1)),
            "coverage_2sigma": float(np.mean(pulls <= 2)),
        }


def inject_and_recover(
    spectra: Spectra, result: Measurement, y_plus: float, trials: int
) -> Recovery:
    """Repeat a measurement on its own hydrogen lines, given a known y+ and reshuffled noise.

    Each trial's noise is put together from short blocks of line-free channels with random signs.
    Neighbouring spectra take the same blocks, so whatever noise they share stays shared.
    """
    rows = np.sort(result.selection.ranked)
    field, catalog, recipe = spectra.take(rows), result.catalog, result.recipe
    alignment = Alignment.of(field, catalog.centre_kms[rows], np.arange(len(rows)), recipe)
    noise = np.empty(field.data.shape, dtype=np.float32)
    lines = np.empty_like(noise)
    for part, block, _ in alignment.continuum_subtracted(np.arange(len(rows)), "Extracting noise"):
        in_block = rows[part]
        offset = spectra.velocities_kms(in_block) - catalog.centre_kms[in_block, None]
        line_free = in_windows(offset, recipe.windows.baseline)
        noise[part] = _without_baseline(np.where(line_free, block, np.nan), recipe.polynomial_order)
        lines[part] = recombination_lines(
            offset, catalog.peak[in_block], catalog.fwhm_kms[in_block], y_plus, recipe
        )
        lines[part][np.isnan(block)] = np.nan
    shuffle = _Shuffler(noise, _BLOCK_LENGTHS * result.correlation.lag)

    rng = np.random.default_rng(recipe.seed)
    found, problem, given, catalog_for = [], "", catalog.take(rows), None
    if not catalog.origin.shows_lines:
        catalog_for = partial(catalog_on_tracer, tracer=Tracer(given.centre_kms), recipe=recipe)
    for _ in track(range(trials), "Injecting"):
        trial = Spectra(lines + shuffle(rng), field.start_kms, field.step_kms, field.x, field.y)
        try:
            with watched_by(None):
                prepared = prepare(trial, recipe, catalog_for)
                lines_found = replace(prepared.catalog, weight=given.weight)
                ratio = measure_prepared(prepared._replace(catalog=lines_found), recipe).fit.ratio
        except YPlusError as error:
            problem = str(error)
        else:
            assert ratio is not None
            found.append((ratio.value, ratio.total_error))
    require(len(found) > trials / 2, f"Most trials of injection.trials failed. The last: {problem}")
    values, errors = np.array(found).T
    return Recovery(y_plus, values, errors, trials - len(found))


def _without_baseline(values: Float32Array, order: int) -> Float32Array:
    """Each row minus the polynomial through its own finite channels."""
    out = np.full_like(values, np.nan)
    for row, residual in zip(values, out, strict=True):
        good = np.flatnonzero(np.isfinite(row))
        if len(good) > 2 * (order + 1):
            basis = polynomial_basis(good[-1] - good[0] + 1, order)[good - good[0]]
            residual[good] = row[good] - basis @ np.linalg.lstsq(basis, row[good])[0]
    return out


class _Shuffler:
    """New noise for every channel, from blocks of the channels that hold noise alone."""

    def __init__(self, noise: Float32Array, length: int) -> None:
        self.noise, self.length = noise, length
        self.whole = np.asarray(sliding_window_view(np.isfinite(noise), length, axis=1).all(axis=2))
        share = self.whole.mean(axis=0)
        self.starts: IntArray = np.flatnonzero(share > share.max() / 2)
        require(
            len(self.starts) > 8 * length,
            "injection.trials needs more line-free channels to draw noise from. Widen "
            "baseline.windows.",
        )

    def __call__(self, rng: np.random.Generator) -> Float32Array:
        n_spectra, n_channels = self.noise.shape
        out = np.full((n_spectra, n_channels + self.length), np.nan, dtype=np.float32)
        for first in range(0, n_channels, self.length):
            # A spectrum that has a line or a blank in one block takes the next that is drawn.
            waiting = np.arange(n_spectra)
            for start, sign in zip(
                rng.choice(self.starts, 12), rng.choice([-1, 1], 12), strict=True
            ):
                whole = self.whole[waiting, start]
                block = self.noise[waiting[whole], start : start + self.length]
                out[waiting[whole], first : first + self.length] = sign * block
                waiting = waiting[~whole]
        return out[:, :n_channels]
