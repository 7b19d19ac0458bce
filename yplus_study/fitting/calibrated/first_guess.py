"""Where the hydrogen of an average is, before the calibrated fit starts.

A model that lacks a strong component bends its other lines and its baseline out of shape, and does
not find its way back. So the strong components are found first, by the decomposition that every
single spectrum goes through.
"""

import math
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import FWHM_PER_SIGMA, GAUSSIAN_AREA
from yplus_study.fitting.calibrated.binning import BinnedAverage
from yplus_study.fitting.calibrated.line_model import LineModel
from yplus_study.preparation.decomposition.components import MAX_GAUSSIANS, Search, add_components
from yplus_study.preparation.decomposition.line_search import search_spaces

#: The noise over a line's width is taken as at least this share of the peak, so that the details
#: of a bright line's shape do not become Gaussians of their own.
_LEAST_NOISE = 0.003
#: Fainter components do no harm to the first fit, and are sought in its residuals.
_LEAST_PEAK = 0.04
#: Another line within this many of hydrogen's FWHM of a known place, and with under this share of
#: hydrogen's area, is helium, carbon or an interloper.
_COMPANION_REACH, _COMPANION_AREA = 0.5, 0.3
#: In nominal widths. Narrower lines are carbon or interference, and broader ones are baseline.
_NARROWEST, _BROADEST = 0.4, 3.0


class Guess(NamedTuple):
    """One Gaussian, in km/s and in the fit's unit of intensity."""

    area: float
    centre: float
    fwhm: float


def first_guesses(data: BinnedAverage, model: LineModel) -> tuple[list[Guess], list[Guess]]:
    """Return the strong hydrogen components, and the strong narrow lines from the largest down.

    The component that was aligned on comes first.
    """
    nominal, velocity = model.recipe.nominal_fwhm_kms, data.velocity_kms
    step = max(min(nominal, model.fwhm_kms) / 10, np.ptp(velocity) / 2000)
    grid = np.arange(velocity[0], velocity[-1], step)
    values = np.interp(grid, velocity, data.intensity)
    noise = max(data.line_noise, _LEAST_NOISE) * math.sqrt(nominal / step)
    search = Search(0.0, len(grid) - 1.0, _BROADEST * nominal / step, _LEAST_PEAK)
    table = np.zeros((MAX_GAUSSIANS, 3))
    count = add_components(
        values, noise, search, table, np.empty(len(grid)), search_spaces(len(grid))
    )
    peak, centre, fwhm = (table[:count] * [1, step, step * FWHM_PER_SIGMA] + [0, grid[0], 0]).T
    lines = [Guess(*row) for row in zip(GAUSSIAN_AREA * peak * fwhm, centre, fwhm, strict=True)]
    strong = [
        line
        for line, height in zip(lines, peak, strict=True)
        if height > _LEAST_PEAK and not any(_is_companion(line, parent, model) for parent in lines)
    ]
    found = [line for line in strong if _NARROWEST < line.fwhm / nominal < 0.99 * _BROADEST]
    at_zero = [line for line in found if abs(line.centre) < line.fwhm]
    if not at_zero:
        return [], []
    main = max(at_zero, key=lambda g: g.area / g.fwhm * 16.0 ** -((g.centre / g.fwhm) ** 2))
    narrow = [line for line in strong if line.fwhm / nominal <= _NARROWEST]
    others = sorted((line for line in found if line is not main), reverse=True)
    return [main, *others], sorted(narrow, reverse=True)


def _is_companion(line: Guess, parent: Guess, model: LineModel) -> bool:
    offsets = [model.recipe.helium_offset_kms, *(x.prior.offset_kms for x in model.interlopers)]
    return line.area < _COMPANION_AREA * parent.area and any(
        abs(line.centre - parent.centre - offset) < _COMPANION_REACH * parent.fwhm
        for offset in offsets
    )
