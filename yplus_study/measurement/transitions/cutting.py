"""Finding the transitions in spectra, and cutting a wide band into a piece for each."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from yplus_study.core.arrays import Float32Array, IntArray
from yplus_study.core.errors import require
from yplus_study.core.spectra import MIN_CHANNELS, Rows, Spectra, other_lines_in
from yplus_study.core.transitions import (
    C_KMS,
    LOCAL_KMS,
    WIDE_BAND_KMS,
    Transition,
    identify,
    transitions_between,
)
from yplus_study.settings.recipe import Recipe

#: A piece reaches this far beyond the windows, for the interlopers and the baseline at its ends.
_MARGIN_KMS = 50.0
#: A rest frequency that is this far from hydrogen's is that of helium or carbon.
_OTHER_ELEMENT_KMS = 20.0


def lines_in_band(spectra: Spectra, recipe: Recipe) -> list[Transition]:
    """Return the α lines of spectra whose band is not tuned to one, and else nothing."""
    is_recombination = recipe.quantity.is_ratio or recipe.element != "H"
    is_other = not (is_recombination or recipe.transitions) and other_lines_in(spectra)
    if spectra.rest_hz is None or is_other:
        return []
    end = spectra.start_kms + (spectra.n_channels - 1) * spectra.step_kms
    source = 1 - np.mean(recipe.search_kms or 0.0) / C_KMS
    edges = spectra.rest_hz * (1 - np.array([end, spectra.start_kms]) / C_KMS) / source / 1e6
    bands = np.unique(edges[:, spectra.rest_hz > 0].round(2), axis=1).T
    found = [transitions_between(low, high, element=recipe.element) for low, high in bands]
    is_wide = np.max(end - spectra.start_kms) > WIDE_BAND_KMS and is_recombination
    return sorted(set().union(*found)) if is_wide or any(len(lines) > 1 for lines in found) else []


def transitions_in(spectra: Spectra, recipe: Recipe) -> list[Transition]:
    """Return every transition that the spectra's layers, band or rest frequencies hold."""
    named = [line for part in spectra.layers or [spectra] for line in part.rows_by_transition()]
    in_band = [] if spectra.layers else lines_in_band(spectra, recipe)
    return in_band or [replace(line, element=recipe.element) for line in named]


def chosen(found: list[Transition], recipe: Recipe) -> list[Transition]:
    """Apply ``lines.transitions``, and refuse a name that the data do not hold."""
    # A bare number is read as a line of hydrogen, and stands for that of any element.
    names = [re.sub(r"H(?=\d)", recipe.element, str(name)) for name in recipe.transitions or ()]
    held = ", ".join(line.name for line in found) or "none that a rest frequency names"
    for name in (name.removeprefix("-") for name in names):
        require(
            Transition.named(name) in found,
            f"lines.transitions: the data do not hold {name}. They hold {held}."
            " For another element than hydrogen, set lines.element.",
        )
    wanted = [name for name in names if not name.startswith("-")]
    kept = [x for x in found if f"-{x.name}" not in names and (x.name in wanted or not wanted)]
    require(kept or not names, f"lines.transitions leaves out every transition: {held}.")
    return kept


def piece_of(spectra: Spectra, line: Transition, recipe: Recipe) -> Spectra:
    """Return the channels around one line, on that line's velocity axis. Nothing is read yet."""
    of_hydrogen = replace(line, element="H")
    layers = (layer for layer in spectra.layers if of_hydrogen in layer.rows_by_transition())
    source = next(layers, spectra)
    assert source.rest_hz is not None
    rest_hz = 1e6 * line.frequency_mhz
    # Radio velocities are linear in frequency, so a new rest frequency keeps the axis even.
    scale = np.where(source.rest_hz > 0, source.rest_hz / rest_hz, 1e3)
    if identify(float(source.rest_hz[0])) == line:
        scale[np.abs(scale - 1) * C_KMS < _OTHER_ELEMENT_KMS] = 1.0
    start, step = C_KMS - (C_KMS - source.start_kms) * scale, source.step_kms * scale
    reach = np.array(recipe.span_kms) + np.array([-_MARGIN_KMS, _MARGIN_KMS])
    low, high = reach + (recipe.search_kms or (-LOCAL_KMS, LOCAL_KMS))
    if spectra.layers:
        low, high = -math.inf, math.inf
    else:
        # At low frequencies the α lines are close, and each piece stops half way to the next.
        half = line.offset_kms(Transition(line.n + 1, 1, line.element)) / 2
        middle = float(np.mean(recipe.search_kms or 0.0))
        low, high = max(low, middle - half), min(high, middle + half)
    first, last = np.clip(np.ceil((np.array([[low], [high]]) - start) / step), 0, source.n_channels)
    present = last > first
    length = max(int((last - first).max()), MIN_CHANNELS)
    start += first * step
    # A row that lacks the line is blank, and takes the axis of one that has it.
    model = int(np.argmax(last - first))
    return replace(
        source,
        data=_CutRows(source.data, first.astype(np.int64), last.astype(np.int64), length),
        start_kms=np.where(present, start, start[model]),
        step_kms=np.where(present, step, step[model]),
        rest_hz=np.full(len(source), rest_hz),
        continuum=spectra.continuum,
        layers=(),
        noise_shape=None,
    )


def without_rows(spectra: Spectra, rows: IntArray) -> Spectra:
    """Return the spectra with some rows blank, so that the others keep their numbers."""
    last = np.full(len(spectra), spectra.n_channels)
    last[rows] = 0
    return replace(spectra, data=_CutRows(spectra.data, 0 * last, last, spectra.n_channels))


@dataclass(frozen=True)
class _CutRows:
    """The channels of each row from ``first`` up to ``last``, followed by blanks."""

    source: Rows
    first: IntArray
    last: IntArray
    n_channels: int

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.first), self.n_channels

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        out = np.full((len(rows), self.n_channels), np.nan, dtype=np.float32)
        # The rows may be far wider than the piece, so they are read a few at a time.
        size = max(1, 2**22 // self.source.shape[1])
        for at in range(0, len(rows), size):
            some = rows[at : at + size]
            values, ends = self.source[some], np.array([self.first[some], self.last[some]])
            for first, last in np.unique(ends, axis=1).T:
                alike = np.flatnonzero((ends[0] == first) & (ends[1] == last))
                out[at + alike, : last - first] = values[alike, first:last]
        return out
