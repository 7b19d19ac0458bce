"""The cleaning stage: one pass over the spectra that finds what must be left out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from yplus_study.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.kernels import count_blanks, kernel
from yplus_study.core.notice_kinds import (
    CLIPPED,
    NOTHING_EXCLUDED,
    SPIKES,
    UNRESOLVED_LINES,
    ZEROS,
)
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Flags, Rows, Spectra, map_blocks
from yplus_study.preparation.cleaning.spikes import FieldMean, SpikeRules, blank_spikes, spike_rules
from yplus_study.preparation.cleaning.zeros import blank_zeros, is_clipped
from yplus_study.preparation.noise.channels import (
    correlation_beside_lines,
    live_sample,
)
from yplus_study.preparation.noise.rms import channel_rms
from yplus_study.settings.recipe import Recipe

#: Spikes are blanked in the order of their channels, and one can hide its neighbour until then.
_SPIKE_ROUNDS = 3
#: A notice gives the velocities of this many shared spikes.
_PLACES_NAMED = 5
#: A line that fills one channel lies within this many channels of its tracer's velocity.
_SPARED_CHANNELS = 2.0
#: Spikes are taken for lines if this many times more of them lie there than chance would put.
_GATHERED = 4.0
_NO_RUNS = np.empty((0, 3), dtype=np.int64)


def clean(
    spectra: Spectra, recipe: Recipe, also: Callable[[slice, Float32Array], None] | None = None
) -> Spectra:
    """Leave out excluded channels, runs of zeros, and spikes.

    Spikes are sought in each spectrum, and then in the mean of all on their own channels, where
    interference that is too weak for one spectrum adds up. The input is not changed, and a field
    that is too large for memory stays on disk.

    Parameters
    ----------
    spectra : Spectra
        The spectra as they were read. If they have been cleaned, they are returned as they are.
    recipe : Recipe
        The settings. Those under ``cleaning`` are used, with the windows and offsets of the lines.
    also : callable, optional
        It is shown each block of spectra, cleaned of all but the spikes that they share, and may
        change it. That spares it a pass of its own over a large cube. It runs on several threads.

    Returns
    -------
    Spectra
        The same spectra with more blanks. Their ``flags`` count what was left out.

    Raises
    ------
    YPlusError
        If the data were clipped at a threshold and y+ is wanted.
    """
    if spectra.flags is not None:
        return spectra
    sample = live_sample(spectra)
    notices = _clipping_notices(sample, recipe)
    correlation = correlation_beside_lines(sample.astype(float), recipe.adapts_to_data)
    band_kms = spectra.n_channels * float(spectra.step_kms.max())
    rules = spike_rules(recipe, band_kms, correlation.width)
    rows = np.arange(len(spectra))

    def clean_block(part: slice, block: Float32Array) -> tuple[IntArray, IntArray, FieldMean]:
        was_finite = np.isfinite(block)
        n_excluded = _exclude(block, spectra, rows[part], recipe)
        steps = recipe.flag_zeros, recipe.flag_spikes, correlation.lag, rules
        rms, counts = np.empty(len(block)), np.zeros((len(block), 3), dtype=np.int64)
        _clean_each(block, spectra.step_kms[part], *steps, rms, counts)
        changed = n_excluded or counts[:, 1:].any()
        runs = _runs(was_finite & np.isnan(block), part.start) if changed else _NO_RUNS
        mean = FieldMean.of(block, rms)
        if also:
            also(part, block)
        return np.append(counts.sum(axis=0), n_excluded), runs, mean

    totals, tables, mean = np.zeros(4, np.int64), [_NO_RUNS], FieldMean.empty(spectra.n_channels)
    for counts, runs, of_block in map_blocks(clean_block, spectra, rows, "Cleaning"):
        totals, mean = totals + counts, mean + of_block
        tables.append(runs)

    shared = np.zeros(spectra.n_channels, dtype=bool)
    if recipe.flag_spikes and len(rows) > 1:
        step_kms = float(np.median(spectra.step_kms))
        shared = _shared_spikes(mean.values, step_kms, correlation.lag, rules)
    blank, zeros, spikes, n_excluded = map(int, totals)
    flags = Flags(
        len(rows) * spectra.n_channels,
        blank - n_excluded,
        n_excluded,
        zeros,
        spikes + int(mean.n_valid[shared].sum()),
        longest_gaps=None if shared.any() else mean.longest_gaps,
    )
    flags = replace(flags, notices=(*notices, *_notices(flags, shared, spectra, recipe)))
    table = np.concatenate(tables)
    if not len(table) and not shared.any():
        return replace(spectra, flags=flags)
    return replace(spectra, data=_CleanRows(spectra.data, table, shared), flags=flags)


def clean_beside_lines(spectra: Spectra, recipe: Recipe, centre_kms: FloatArray) -> Spectra:
    """`clean` spectra whose lines have known velocities, and may be narrower than a channel.

    Such a line looks like a spike. So spikes are kept at those velocities, if they gather there.
    """
    cleaned = clean(spectra, recipe)
    if spectra.flags or not (cleaned.flags and cleaned.flags.spikes):
        return cleaned
    spiky, rows = clean(spectra, replace(recipe, flag_spikes=False)), np.arange(len(spectra))
    place = (centre_kms - spectra.start_kms) / spectra.step_kms
    spared, at_lines = _SparedRows(cleaned.data, spiky.data, place), 0
    for part, block in cleaned.blocks(rows, "Checking spikes"):
        at_lines += int(np.sum(np.isnan(block) & np.isfinite(spared[rows[part]])))
    by_chance = cleaned.flags.spikes * 2 * _SPARED_CHANNELS / spectra.n_channels
    if at_lines <= min(_GATHERED * by_chance, cleaned.flags.spikes / 2):
        return cleaned
    assert spiky.flags is not None
    left = cleaned.flags.spikes - at_lines
    notices = [*spiky.flags.notices, UNRESOLVED_LINES(count=at_lines)]
    notices += [SPIKES(count=left)] if left else []
    flags = replace(cleaned.flags, spikes=left, notices=tuple(notices))
    return replace(cleaned, data=spared, flags=flags)


@dataclass(frozen=True)
class _SparedRows:
    """Cleaned spectra that keep their spikes around one ``place`` in each, which is in channels."""

    cleaned: Rows
    spiky: Rows
    place: FloatArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cleaned.shape

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        is_near = np.abs(np.arange(self.shape[1]) - self.place[rows, None]) < _SPARED_CHANNELS
        return np.where(is_near, self.spiky[rows], self.cleaned[rows])


@dataclass(frozen=True)
class _CleanRows:
    """Spectra that are blanked as they are read.

    ``runs`` has the row, the first channel and the end of each blanked run, sorted by row.
    ``shared`` marks the channels that are blanked in every spectrum.
    """

    source: Rows
    runs: IntArray
    shared: BoolArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        block = np.array(self.source[rows], dtype=np.float32, order="C")
        block[:, self.shared] = np.nan
        first, end = np.searchsorted(self.runs[:, 0], [rows, rows + 1])
        for i in np.flatnonzero(end > first):
            for _, low, high in self.runs[first[i] : end[i]]:
                block[i, low:high] = np.nan
        return block


def _clipping_notices(sample: Float32Array, recipe: Recipe) -> list[Notice]:
    if not is_clipped(sample):
        return []
    require(
        not (recipe.refuse_clipped and recipe.quantity.is_ratio),
        "The data seem to have been clipped at a threshold: the noise below it is gone, so y+ "
        "would be biased. Use the data as they were before clipping or masking. If they were not "
        "clipped, set cleaning.refuse_clipped=false.",
    )
    return [CLIPPED()]


def _exclude(block: Float32Array, spectra: Spectra, rows: IntArray, recipe: Recipe) -> int:
    """Blank every channel that overlaps ``cleaning.exclude_kms``, and count those that had data."""
    count = 0
    for low, high in recipe.exclude_kms or ():
        velocity, half = spectra.velocities_kms(rows), spectra.step_kms[rows, None] / 2
        inside = (velocity + half > low) & (velocity - half < high) & np.isfinite(block)
        block[inside] = np.nan
        count += int(inside.sum())
    return count


@kernel
def _clean_each(
    block: Float32Array,
    step_kms: FloatArray,
    flag_zeros: bool,
    flag_spikes: bool,
    lag: int,
    rules: SpikeRules,
    rms: FloatArray,
    counts: IntArray,
) -> None:
    """Clean each spectrum in place. Write its rms, and its counts of blanks, zeros and spikes."""
    values = np.empty(block.shape[1])
    for i in range(len(block)):
        # Most spectra have no zero, blank or infinity.
        row, is_odd = block[i], False
        for k in range(len(row)):
            values[k] = row[k]
            is_odd |= (row[k] == 0) | (row[k] - row[k] != 0)
        if is_odd:
            for k in range(len(row)):
                row[k] = row[k] if abs(row[k]) < np.inf else np.nan
            counts[i, 0] = count_blanks(row)
            counts[i, 1] = blank_zeros(row) if flag_zeros else 0
            for k in range(len(row)):
                values[k] = row[k]
        rms[i] = channel_rms(values, lag)
        for _ in range(_SPIKE_ROUNDS if flag_spikes else 0):
            found = blank_spikes(row, rms[i], step_kms[i], rules)
            counts[i, 2] += found
            if not found:
                break


def _shared_spikes(mean: FloatArray, step_kms: float, lag: int, rules: SpikeRules) -> BoolArray:
    """Mark the channels at which the mean of all the spectra has a spike."""
    if np.isnan(mean).all():
        return np.zeros(len(mean), dtype=bool)
    # Without its continuum, the mean keeps its precision as single-precision numbers.
    values = mean - np.nanmedian(mean)
    row = values.astype(np.float32)
    # The mean cannot be smoother than the single-precision numbers that it was made from.
    rms = max(channel_rms(values, lag), 1e-7 * float(np.nanmax(np.abs(mean))))
    for _ in range(_SPIKE_ROUNDS):
        blank_spikes(row, rms, step_kms, rules)
    return np.asarray(np.isnan(row) & ~np.isnan(mean))


def _runs(marked: BoolArray, first_row: int) -> IntArray:
    """Return the row, the first channel and the end of each run of marked samples."""
    row, channel = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
    return np.column_stack([row[::2] + first_row, channel[::2], channel[1::2]])


def _notices(flags: Flags, shared: BoolArray, spectra: Spectra, recipe: Recipe) -> list[Notice]:
    notices = [ZEROS(count=flags.zeros)] if flags.zeros else []
    if shared.any():
        middles = (_runs(shared[None], 0)[:, 1:].sum(axis=1) - 1) / 2
        velocity = np.median(spectra.start_kms) + np.median(spectra.step_kms) * middles
        case = "shared" if len(velocity) <= _PLACES_NAMED else "many_shared"
        places = {"velocities_kms": velocity[:_PLACES_NAMED], "n_places": len(velocity)}
        notices.append(SPIKES(case, count=flags.spikes, **places))
    elif flags.spikes:
        notices.append(SPIKES(count=flags.spikes))
    if recipe.exclude_kms and not flags.excluded:
        low, high = spectra.velocity_range_kms
        notices.append(
            NOTHING_EXCLUDED(key="cleaning.exclude_kms", unit="km/s", low=low, high=high)
        )
    return notices
