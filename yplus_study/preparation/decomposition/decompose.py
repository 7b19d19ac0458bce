"""The built-in catalogue: each spectrum's hydrogen line, noise and number of components."""

import math
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import (
    FWHM_PER_SIGMA,
    GAUSSIAN_SNR_CONSTANT,
    BoolArray,
    Float32Array,
    FloatArray,
)
from yplus_study.core.catalog import Catalog, Origin
from yplus_study.core.kernels import allocating, inner, kernel
from yplus_study.core.progress import watched_by
from yplus_study.core.spectra import Spectra, is_streamed, map_blocks, other_lines_in
from yplus_study.core.transitions import C_KMS, LAST_STRONG_ORDER, NARROWEST_HYDROGEN_KMS
from yplus_study.preparation.cleaning.bandpass import blank_rolloff
from yplus_study.preparation.cleaning.clean import clean
from yplus_study.preparation.decomposition.components import (
    MAX_GAUSSIANS,
    SPIKE_SIGMA,
    Search,
    add_components,
    refit,
)
from yplus_study.preparation.decomposition.line_search import search_spaces
from yplus_study.preparation.noise.channels import (
    ChannelCorrelation,
    channel_correlation,
    sampled_rows,
)
from yplus_study.preparation.noise.rms import channel_rms, detrend
from yplus_study.settings.recipe import USUAL_MAX_FWHM_KMS, Recipe

#: Single precision cannot hold noise below this fraction of a spectrum's values.
_RMS_FLOOR = 1e-6
#: Above this peak / rms, a line's own curvature raises the rms, which is then measured without it.
_BRIGHT = 10.0
#: A component under this share of a neighbour's peak, and within this many of its FWHM, is a wing.
#: Pressure broadening gives wings of about a tenth of the peak at one FWHM.
_WING_PEAK, _WING_REACH_FWHM = 0.2, 1.5
#: A companion lies within this many of hydrogen's FWHM of its place, which allows for noise.
_COMPANION_REACH_FWHM = 0.6
#: Carbon comes from cold gas, so a line this much narrower than hydrogen may be any strength.
_CARBON_WIDTH_RATIO = 0.6
#: A line at an interloper's place is other gas if it has more than this times the LTE strength.
_MAX_OF_LTE = 1.5
#: A Gaussian whose peak is this many times the highest channel rests on the edge of some blanks.
_MOST_OVERSHOOT = 3.0


class _Rules(NamedTuple):
    """The recipe and the channel correlation, in a form that numba accepts."""

    low_kms: float
    high_kms: float
    max_fwhm_kms: float
    min_snr: float
    min_peak_ratio: float
    max_companion_ratio: float
    helium_offset_kms: float
    carbon_offset_kms: float
    narrowest_kms: float
    correlation_width: float
    independent_lag: int


def decompose(spectra: Spectra, recipe: Recipe) -> Catalog:
    """Fit Gaussians to every spectrum, and describe its strongest hydrogen component.

    A component counts if its SNR reaches ``recipe.min_snr``, and it is not the helium, the
    carbon, an interloper or a wing of another one. The constants of this module give the rules.

    Parameters
    ----------
    spectra : Spectra
        The spectra, which may still hold their continuum.
    recipe : Recipe
        The settings. Those under ``catalog`` and the offsets of the lines are used.

    Returns
    -------
    Catalog
        The peak, centroid, width, rms and number of components of each spectrum.
    """
    work = Decomposition(spectra, recipe, channel_correlation(spectra, recipe.adapts_to_data))
    for _ in map_blocks(work.add, spectra, np.arange(len(spectra)), "Decomposing"):
        pass
    return work.catalog()


class Decomposition:
    """The work of `decompose`, for a caller that reads the blocks of spectra itself."""

    def __init__(self, spectra: Spectra, recipe: Recipe, correlation: ChannelCorrelation) -> None:
        self._axes = spectra.start_kms, spectra.step_kms
        self._rules = _Rules._make(
            [*decomposition_settings(recipe), correlation.width, correlation.lag]
        )
        self._others = companion_lines(spectra, recipe)
        if not recipe.quantity.is_ratio and other_lines_in(spectra):
            self._rules = self._rules._replace(
                helium_offset_kms=math.nan, carbon_offset_kms=math.nan
            )
        self._table = np.full((len(spectra), 8), np.nan)

    def add(self, part: slice, block: Float32Array) -> None:
        """Decompose some of the spectra. Their rolled-off edges are blanked in ``block``."""
        start, step = (axis[part] for axis in self._axes)
        _describe_all(block, start, step, self._rules, self._others, self._table[part])

    def catalog(self) -> Catalog:
        """Return the catalogue, once every spectrum has been added."""
        peak, centre, fwhm, rms, count = np.ascontiguousarray(self._table[:, :5].T)
        return Catalog(
            *(peak, centre, fwhm, rms, count.astype(np.int64)),
            resolution_kms=self._axes[1] * self._rules.correlation_width,
            second_line=self._table[:, 5:].copy(),
            origin=Origin.DECOMPOSITION,
        )


def companion_lines(spectra: Spectra, recipe: Recipe) -> FloatArray:
    """Return the offset in km/s, and the largest relative area, of each interloper in the band."""
    reach = min(float(np.ptp(spectra.velocity_range_kms)), 0.1 * C_KMS)
    lines = spectra.rows_by_transition() if recipe.is_helium and recipe.model_interlopers else {}
    rows = [
        (line.offset_kms(other), _MAX_OF_LTE * other.lte_strength / line.lte_strength)
        for line in lines
        for other in line.interlopers(-reach, reach)
        if other.delta_n <= LAST_STRONG_ORDER
    ]
    return np.array(rows, dtype=float).reshape(-1, 2)


def decomposition_settings(recipe: Recipe) -> tuple[float, ...]:
    """Return those settings of a recipe that the decomposition depends on."""
    settings = (
        *(recipe.search_kms or (-1e9, 1e9)),
        recipe.max_fwhm_kms or USUAL_MAX_FWHM_KMS,
        recipe.min_snr,
        recipe.min_peak_ratio,
        recipe.max_companion_ratio,
        recipe.helium_offset_kms,
        math.nan if recipe.carbon_offset_kms is None else recipe.carbon_offset_kms,
        NARROWEST_HYDROGEN_KMS if recipe.adapts_to_data else 0.0,
    )
    return tuple(map(float, settings))


@kernel
def _describe_all(
    block: Float32Array,
    start: FloatArray,
    step: FloatArray,
    rules: _Rules,
    others: FloatArray,
    table: FloatArray,
) -> None:
    work = search_spaces(block.shape[1])
    for i in range(len(block)):
        _describe(block[i], start[i], step[i], rules, others, work, table[i])


@allocating
def _describe(
    raw: Float32Array,
    start: float,
    step: float,
    rules: _Rules,
    others: FloatArray,
    work: Float32Array,
    out: FloatArray,
) -> None:
    """Write the peak, centre, FWHM, rms and number of components of one spectrum.

    After them come the peak, the centre and the FWHM of its second line.
    """
    out[4] = 0
    blank_rolloff(raw)
    values, residual = np.empty(len(raw)), np.empty(len(raw))
    floor = _RMS_FLOOR * detrend(raw, values)
    rms = channel_rms(values, rules.independent_lag)
    if floor == 0 or math.isnan(rms):
        return
    out[3] = rms = max(rms, floor)
    search = Search(
        max((rules.low_kms - start) / step, 0.0),
        min((rules.high_kms - start) / step, len(raw) - 1.0),
        rules.max_fwhm_kms / step,
        rules.min_peak_ratio,
    )
    inflation = math.sqrt(rules.correlation_width)
    components = np.empty((MAX_GAUSSIANS, 3))
    count = add_components(values, rms * inflation, search, components, residual, work)
    if count == 0:
        return
    if components[0, 0] > _BRIGHT * rms:
        # The curvature of so bright a line was taken for noise.
        without_lines = channel_rms(residual, rules.independent_lag)
        out[3] = rms = rms if math.isnan(without_lines) else max(without_lines, floor)
    noise = rms * inflation
    components = components[: _merge_wings(values, noise, search, components[:count])]

    is_line = np.empty(len(components), dtype=np.bool_)
    highest = 0.0
    for k in range(len(values)):
        highest = abs(values[k]) if abs(values[k]) > highest else highest
    for i in range(len(components)):
        is_line[i] = _is_line(components[i], noise, search, rules)
        is_line[i] &= rules.narrowest_kms == 0 or components[i, 0] < _MOST_OVERSHOOT * highest
        for j in range(len(components)):
            is_line[i] &= not _is_companion(components[i], components[j], noise, step, rules)
            is_line[i] &= not _is_interloper(components[i], components[j], noise, step, others)
    least_sigma = rules.narrowest_kms / (step * FWHM_PER_SIGMA)
    main = _main_line(components, is_line, least_sigma)
    if main < 0:
        return
    for i in range(len(components)):
        is_line[i] &= components[i, 0] >= rules.min_peak_ratio * components[main, 0]
        out[4] += is_line[i]
        is_line[i] &= i != main and components[i, 2] >= least_sigma
    for line, first in (main, 0), (_main_line(components, is_line, least_sigma), 5):
        if line >= 0:
            out[first] = components[line, 0]
            out[first + 1] = start + step * components[line, 1]
            out[first + 2] = step * FWHM_PER_SIGMA * components[line, 2]


@inner
def _main_line(components: FloatArray, is_line: BoolArray, least_sigma: float) -> int:
    """Return the row of the tallest line, or −1 if there is none.

    A line that is narrower than ``least_sigma`` is no ionised gas. Against a wider one, it counts
    only by the height that its area would have at that width.
    """
    tallest = wide = -1
    for i in range(len(components)):
        if is_line[i] and (tallest < 0 or components[i, 0] > components[tallest, 0]):
            tallest = i
        is_wide = is_line[i] and components[i, 2] >= least_sigma
        if is_wide and (wide < 0 or components[i, 0] > components[wide, 0]):
            wide = i
    area = components[tallest, 0] * components[tallest, 2]
    return wide if wide >= 0 and components[wide, 0] * least_sigma > area else tallest


@inner
def _merge_wings(values: FloatArray, noise: float, search: Search, components: FloatArray) -> int:
    """Refit each line and its wings as one Gaussian. Returns the number of components left."""
    count = len(components)
    while True:
        wing = core = np.int64(-1).item()  # As in `add_components`.
        for i in range(count):
            for j in range(count):
                if i != j and _is_wing(components[i], components[j]):
                    wing, core = i, j
        if wing < 0:
            return count
        if components[wing, 0] > _WING_PEAK * components[core, 0]:
            components[core, 0] += components[wing, 0]
            components[core, 2] = math.sqrt(components[core, 2] * components[wing, 2])
        count -= 1
        for k in range(3):
            components[wing, k] = components[count, k]
        refit(values, noise, search, components[:count], wing if core == count else core)


@inner
def _is_wing(component: FloatArray, core: FloatArray) -> bool:
    """Whether a component only reshapes a taller one: at its centre, or low on its flank."""
    if component[0] > core[0]:
        return False
    distance = abs(component[1] - core[1]) / FWHM_PER_SIGMA
    narrow, broad = min(component[2], core[2]), max(component[2], core[2])
    # Centres this close cannot be told apart, whatever the two peaks.
    if distance < max(0.5 * narrow, 0.3 * broad):
        return True
    return bool(component[0] < _WING_PEAK * core[0] and distance < _WING_REACH_FWHM * core[2])


@inner
def _is_line(component: FloatArray, noise: float, search: Search, rules: _Rules) -> bool:
    """Whether a component is significant, in the search range, and neither spike nor baseline."""
    fwhm = FWHM_PER_SIGMA * component[2]
    return bool(
        GAUSSIAN_SNR_CONSTANT * math.sqrt(fwhm) * component[0] >= rules.min_snr * noise
        and search.low < component[1] < search.high
        and component[2] > SPIKE_SIGMA
        and fwhm < 0.99 * search.max_fwhm
    )


@inner
def _is_companion(
    component: FloatArray, parent: FloatArray, noise: float, step: float, rules: _Rules
) -> bool:
    """Whether a component is where its parent's helium or carbon is, and weak enough to be that."""
    offset = (component[1] - parent[1]) * step
    tolerance = max(_COMPANION_REACH_FWHM * FWHM_PER_SIGMA * parent[2], 1.0) * step
    area, parent_area = component[0] * component[2], parent[0] * parent[2]
    if area >= parent_area or abs(offset) <= tolerance:
        return False
    area_error = noise * math.sqrt(component[2])
    weak = area - 2 * area_error < rules.max_companion_ratio * parent_area
    narrow = component[2] < _CARBON_WIDTH_RATIO * parent[2]
    return bool(
        (weak and abs(offset - rules.helium_offset_kms) < tolerance)
        or ((weak or narrow) and abs(offset - rules.carbon_offset_kms) < tolerance)
    )


@inner
def _is_interloper(
    component: FloatArray, parent: FloatArray, noise: float, step: float, others: FloatArray
) -> bool:
    """Whether a component is at the place of one of `companion_lines`, and weak enough to be it."""
    offset = (component[1] - parent[1]) * step
    tolerance = max(_COMPANION_REACH_FWHM * FWHM_PER_SIGMA * parent[2], 1.0) * step
    area, parent_area = component[0] * component[2], parent[0] * parent[2]
    allowed = 0.0
    for k in range(len(others)):
        allowed += others[k, 1] if abs(offset - others[k, 0]) < tolerance else 0.0
    least = area - 2 * noise * math.sqrt(component[2])
    return bool(allowed > 0 and area < parent_area and least < allowed * parent_area)


def clean_and_decompose(spectra: Spectra, recipe: Recipe) -> tuple[Spectra, Catalog]:
    """Return what `clean` does, and what `decompose` makes of that.

    Spikes that all the spectra share are known only at the end of the pass. If there are any, the
    decomposition takes a second one.
    """
    if spectra.flags is None and is_streamed(spectra) and not np.ptp(spectra.step_kms):
        with watched_by(None):
            sample = clean(spectra.take(sampled_rows(spectra)), recipe)
        if not _has_shared_spikes(sample):
            correlation = channel_correlation(sample, recipe.adapts_to_data)
            work = Decomposition(spectra, recipe, correlation)
            spectra = clean(spectra, recipe, work.add)
            if not _has_shared_spikes(spectra):
                return spectra, work.catalog()
    spectra = clean(spectra, recipe)
    return spectra, decompose(spectra, recipe)


def _has_shared_spikes(cleaned: Spectra) -> bool:
    return cleaned.flags is not None and cleaned.flags.longest_gaps is None
