"""A catalogue whose centroids come from another tracer, so that no line need be detected."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import FloatArray, gaussian
from yplus_study.core.catalog import Catalog, Origin
from yplus_study.core.errors import require
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.preparation.noise.channels import channel_correlation
from yplus_study.preparation.noise.rms import measure_rms
from yplus_study.settings.recipe import Recipe

#: The line's height is measured against the channels within this many FWHM of it.
_REACH_FWHM = 2.5
#: A weaker line's own height would bring its noise into its weight, and so bias y+.
_SECURE_SIGMA = 10.0


class Tracer(NamedTuple):
    """What another tracer says about each spectrum.

    Attributes
    ----------
    centre_kms : ndarray
        The velocity, on the spectra's own axis. It is NaN where the tracer has none.
    peak : ndarray or None
        The peak of the tracer's own line, in any unit, if that is known.
    notices : tuple of Notice
        Every assumption that was made in reading it.
    """

    centre_kms: FloatArray
    peak: FloatArray | None = None
    notices: tuple[Notice, ...] = ()


def catalog_on_tracer(spectra: Spectra, tracer: Tracer, recipe: Recipe) -> Catalog:
    """Describe a line of the nominal width at a given velocity in each spectrum.

    Parameters
    ----------
    spectra : Spectra
        The cleaned spectra.
    tracer : Tracer
        The velocity for each.
    recipe : Recipe
        The settings. The hydrogen window gives the width.

    Returns
    -------
    Catalog
        The peaks follow the tracer's, if it has any. If not, bright lines have their own, and the
        faint ones all have their mean.
    """
    centre_kms, fwhm, rms = tracer.centre_kms, recipe.nominal_fwhm_kms, measure_rms(spectra)
    if not (recipe.quantity.is_ratio or recipe.hydrogen_window):
        step_kms = float(np.median(spectra.step_kms))
        fwhm = max(min(fwhm, spectra.n_channels * step_kms / 6), 3 * step_kms)
    peak, norm = np.full((2, len(spectra)), np.nan)
    rows = np.flatnonzero(np.isfinite(centre_kms) & (rms > 0))
    for part, block in spectra.blocks(rows, "Measuring lines"):
        offset = spectra.velocities_kms(rows[part]) - centre_kms[rows[part], None]
        near = np.isfinite(block) & (np.abs(offset) < _REACH_FWHM * fwhm)
        line = gaussian(offset, 1.0, 0.0, fwhm) * near
        line -= near * (line.sum(axis=1) / np.maximum(near.sum(axis=1), 1))[:, None]
        squares = np.sum(line**2, axis=1)
        norm[rows[part]] = squares = np.where(squares > 0.1, squares, np.nan)
        peak[rows[part]] = np.sum(line * np.where(near, block, 0), axis=1) / squares
    known = np.isfinite(peak)
    require(
        known.any(),
        f"No velocity of the tracer or the sources lies in the band, {spectra.band}. Check their "
        "unit, and the rest frequency.",
    )
    error = rms * np.sqrt(channel_correlation(spectra).width / norm)
    absorbs = np.sum((peak / error**2)[known]) < -_SECURE_SIGMA / 2 * np.linalg.norm(
        1 / error[known]
    )
    if absorbs := absorbs and not recipe.quantity.is_ratio:
        peak = -peak
    if tracer.peak is not None:
        precision = np.sum((tracer.peak / error)[known] ** 2)
        ratio = np.sum((peak * tracer.peak / error**2)[known]) / precision
        peak = np.where(known, max(ratio, precision**-0.5) * tracer.peak, np.nan)
    elif (faint := known & ~(peak > _SECURE_SIGMA * error)).any():
        peak[faint] = max(peak[faint].mean(), np.median(error[faint]) / np.sqrt(faint.sum()))
    widths, counts = np.full(len(peak), fwhm), known.astype(np.int64)
    found = Catalog(peak, centre_kms, widths, rms, counts, origin=Origin.TRACER)
    return replace(
        found, notices=tracer.notices, in_absorption=np.ones_like(known) if absorbs else None
    )
