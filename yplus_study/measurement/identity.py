"""Whether the line on which spectra were aligned is a hydrogen recombination line.

If it is not, whatever lies 122 km/s below it is not helium, and there is no y+, no limit on it, and
no temperature.
"""

import math
from dataclasses import replace

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.sums import AverageSums
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import MAD_TO_SIGMA, FloatArray
from yplus_study.core.catalog import Origin
from yplus_study.core.doppler import REDSHIFTED_KMS
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import NARROW_HYDROGEN, NOT_RECOMBINATION_LINE
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra, spread_sample
from yplus_study.core.transitions import (
    C_KMS,
    ELEMENTS,
    LOCAL_KMS,
    NARROWEST_HYDROGEN_KMS,
    WIDE_BAND_KMS,
    hydrogen_near,
    identify,
    other_line_at,
)
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.gaussian_fits import fit_hydrogen
from yplus_study.measurement.result import FittedAverage
from yplus_study.preparation.field.line_maps import LineMaps, height_filter
from yplus_study.settings.recipe import Recipe

#: No galaxy approaches faster than the first, and few beyond the second show these lines.
_GALAXIES_KMS = (-700.0, 30_000.0)
#: In absorption, a spectrum's deepest dip is this many times its highest line, and its noise.
_ABSORPTION, _ABSORPTION_SIGMA = 2.0, 4.5
_SAMPLE = 32
#: Rest frequencies this close, in km/s, are of one line, or of its hyperfine components.
_HYPERFINE_KMS = 50.0
#: Even gas at 2,000 K has lines this wide, in km/s, from its temperature alone.
_COLDEST_HYDROGEN_KMS = 9.5
#: A rest frequency this near to an α line's, in km/s, is that one with few digits.
_ROUNDED_KMS = 100.0
#: β and γ lines are bright only in H II regions, which lie within this velocity.
_INNER_GALAXY_KMS = 130.0
#: Up to the first frequency a receiver's band holds many α lines, which surveys average before they
#: publish a cube. Above it that is rare, and is believed only of a multiple of 100 MHz.
_HIGHEST_STACKED_HZ, _HIGHEST_ROUND_HZ = 12e9, 50e9
#: A feature rivals a line if it has this share of its height, which is twice what a β line has, and
#: lies further from it than the second number of km/s.
_RIVAL, _SAME_SIGHTLINE_KMS = 0.55, 300.0
#: A line is convincing if it is this many times as high as the rest of the band typically is.
_CONVINCING = 4.0


def why_not_recombination(
    weighted: WeightedSpectra, sums: AverageSums, recipe: Recipe
) -> Notice | None:
    """Return a notice if these spectra show some other kind of line.

    ``recipe`` has the windows as they were asked for, since those that follow a false line mislead.

    Raises
    ------
    YPlusError
        If what they were aligned on is no line in emission at all, or has an impossible velocity.
    """
    if not _is_judged(recipe):
        return None
    if notice := _rest_frequency(weighted, sums):
        return notice
    _refuse(_sign(weighted, recipe))
    if notice := _width(weighted, sums):
        return notice
    _refuse(_band_edge(weighted, sums) or _velocity(weighted, sums))
    return _place(weighted, sums.centroid_kms)


def unconvincing_hydrogen_notice(weighted: WeightedSpectra, fitted: FittedAverage) -> Notice | None:
    """Return a notice if helium is not detected, and hydrogen itself is not convincing.

    In a band of interference or ripples, the highest of many bumps passes for a line. So it is
    compared with the rest of the band as it is, and not with the noise. It must also be a smooth
    line, and have no rival so far away that it cannot be gas on the same sightline.
    """
    fit, average = fitted.fit, fitted.average
    if not (_is_judged(fitted.recipe) and fit.hydrogen and fit.ratio and not fit.ratio.detected):
        return None
    line, zero_kms = fit.hydrogen, fitted.sums.centroid_kms
    spikes = sum(abs(feature.centre_kms) < line.fwhm_kms for feature in fit.features)
    if fit.components and (spikes > 1 or line.fwhm_kms + line.fwhm_err_kms < _COLDEST_HYDROGEN_KMS):
        return NOT_RECOMBINATION_LINE("spiky", velocity_kms=zero_kms)
    if fit.components and (rival_kms := _rival_kms(weighted)) is not None:
        return NOT_RECOMBINATION_LINE("rival", velocity_kms=zero_kms, rival_kms=rival_kms)
    fwhm = max(fit.hydrogen.fwhm_kms, NARROWEST_HYDROGEN_KMS)
    reach = math.ceil(1.5 * fwhm / average.step_kms)
    heights_of = height_filter(average.step_kms * np.arange(-reach, reach + 1.0), fwhm)
    lines = np.sum(fit.parts, axis=0) if fit.parts else fit.model - fit.baseline
    rest = np.convolve(average.intensity - lines, heights_of, "valid")
    if len(heights_of) > len(lines) or not np.isfinite(rest).any():
        return None
    times = fit.hydrogen.peak / math.sqrt(max(float(np.nanmean(rest**2)), 1e-300))
    if times > _CONVINCING or _stands_alone(average, fwhm):
        return None
    return NOT_RECOMBINATION_LINE(
        "unconvincing", velocity_kms=fitted.sums.centroid_kms, times=times
    )


def _stands_alone(average: Average, fwhm_kms: float) -> bool:
    """Whether the line rises far higher above the band's level than anything else does.

    Then the other structure is all negative. Ripples and interference are not, but the ghosts that
    frequency switching leaves of a real line are.
    """
    above = np.nan_to_num(average.intensity - np.nanmedian(average.intensity))
    rise = np.convolve(above, np.ones(math.ceil(fwhm_kms / average.step_kms)), "same")
    is_line = np.abs(average.velocity_kms) < 1.5 * fwhm_kms
    return bool(rise[is_line].max() > _CONVINCING * rise[~is_line].max(initial=0.0))


def cold_gas_notices(fitted: FittedAverage) -> list[Notice]:
    """Say if hydrogen is narrower than ionised gas usually makes it."""
    line = fitted.fit.hydrogen
    if not (_is_judged(fitted.recipe) and line and fitted.fit.ratio):
        return []
    is_cold = line.fwhm_kms + 3 * line.fwhm_err_kms < NARROWEST_HYDROGEN_KMS
    return [NARROW_HYDROGEN(fwhm_kms=line.fwhm_kms)] if is_cold else []


def require_one_line(spectra: Spectra, recipe: Recipe, *, may_be_tunings: bool = False) -> None:
    """Refuse spectra whose rest frequencies are those of different lines.

    Recombination lines may be mixed, since all of them show the same gas alike. If the frequencies
    ``may_be_tunings`` to the redshifts of separate sources, only those of known lines count.
    """
    if spectra.rest_hz is None or len(rests := np.unique(spectra.rest_hz[spectra.rest_hz > 0])) < 2:
        return
    known = np.array([rest for rest in rests if other_line_at(rest)])
    if recipe.quantity.is_ratio or may_be_tunings:
        rests = known
    elif not len(known) and all(hydrogen_near(rest, LOCAL_KMS, 1, 2, 3) for rest in rests):
        return
    if len(rests) and C_KMS * np.ptp(rests) / rests[0] > _HYPERFINE_KMS:
        low, high = (f"{x / 1e9:.6g} GHz ({other_line_at(x) or 'unnamed'})" for x in rests[[0, -1]])
        raise YPlusError(
            f"The spectra are of different lines, with rest frequencies from {low} to {high}, so "
            "their mean would have no meaning. Measure each by itself. For a ratio, give the "
            "brighter cube as catalog=tracer catalog.path=FILE. If they are one line at several "
            "redshifts, give its data.rest_frequency."
        )


def _is_judged(recipe: Recipe) -> bool:
    return recipe.recognise and recipe.quantity.is_ratio and recipe.is_helium


def _is_placed(weighted: WeightedSpectra) -> bool:
    """Whether the user has said where the line is."""
    return bool(weighted.recipe.search_kms) or weighted.catalog.origin is not Origin.DECOMPOSITION


def _at(weighted: WeightedSpectra, velocity_kms: float) -> str:
    """Say where something lies on the data's own axis."""
    return weighted.spectra.header.names.fill("at {V} = {kms:z,.0f} km/s", kms=velocity_kms)


def _refuse(seen: str) -> None:
    require(
        not seen,
        f"This is not a hydrogen recombination line in emission, so there is no y+. {seen} If you "
        "know that it is one, set lines.recognise=false.",
    )


def names_of_lines(weighted: WeightedSpectra, fit: Fit) -> LineNames:
    """Return the names that the user gave, or else those that follow from the rest frequency."""
    recipe, rest_hz = weighted.recipe, _rest_hz(weighted)
    if recipe.is_helium and fit.ratio:
        return recipe.line_names()
    if recipe.element != "H":
        return recipe.line_names(ELEMENTS[recipe.element])
    is_hydrogen = not recipe.is_helium or not recipe.quantity.is_ratio
    is_hydrogen &= bool(weighted.spectra.transitions or (rest_hz and identify(rest_hz)))
    unknown = "the main line" if fit.ratio else "the line"
    return recipe.line_names(other_line_at(rest_hz) or ("hydrogen" if is_hydrogen else unknown))


def _rest_hz(weighted: WeightedSpectra) -> float:
    """The rest frequency of the spectrum that contributes most, or 0 if it is not known."""
    rest_hz, rows = weighted.spectra.rest_hz, weighted.selection.rows
    heaviest = rows[np.argmax((weighted.weight * weighted.catalog.peak)[rows])]
    return 0.0 if rest_hz is None else float(rest_hz[heaviest])


def other_line_seen(rest_hz: float, velocity_kms: float) -> str:
    """Name what is seen at a velocity, if the rest frequency is that of another well-known line."""
    # The band of another line may well hold a recombination line further out.
    if (name := other_line_at(rest_hz)) and abs(velocity_kms) >= LOCAL_KMS:
        return "" if _line_seen(rest_hz, velocity_kms) else name
    return name


def _rest_frequency(weighted: WeightedSpectra, sums: AverageSums) -> Notice | None:
    name = other_line_seen(_rest_hz(weighted), sums.centroid_kms)
    name = "the 21 cm line of neutral hydrogen" if name == "H I" else name
    return NOT_RECOMBINATION_LINE("frequency", line=name) if name else None


def _place(weighted: WeightedSpectra, velocity_kms: float) -> Notice | None:
    """Return a notice if the line is at a frequency where no recombination line can be."""
    rest_hz, (low, high) = _rest_hz(weighted), weighted.spectra.velocity_range_kms
    seen_hz = rest_hz * (1 - velocity_kms / C_KMS)
    if not rest_hz or _may_be_seen_at(seen_hz):
        return None
    if identify(rest_hz) or hydrogen_near(rest_hz, _ROUNDED_KMS, 1):
        # A band is tuned to its source. One that holds the line at rest was not tuned to a galaxy.
        is_far = abs(velocity_kms) > REDSHIFTED_KMS and low < 0 < high and not _is_placed(weighted)
        return NOT_RECOMBINATION_LINE("far", velocity_kms=velocity_kms) if is_far else None
    return (
        None
        if _may_be_nominal(rest_hz)
        else NOT_RECOMBINATION_LINE("no_line_there", ghz=seen_hz / 1e9)
    )


def _may_be_seen_at(frequency_hz: float) -> bool:
    """Whether gas in the Galaxy can have a recombination line that is bright enough there."""
    fainter = hydrogen_near(frequency_hz, _INNER_GALAXY_KMS, 2, 3)
    return bool(hydrogen_near(frequency_hz, LOCAL_KMS, 1) or fainter)


def _may_be_nominal(rest_hz: float) -> bool:
    """Whether a frequency may stand for the mean of several α lines, as that of GDIGS does."""
    is_round = rest_hz < _HIGHEST_ROUND_HZ and abs(math.remainder(rest_hz, 1e8)) < 1e3
    return rest_hz < _HIGHEST_STACKED_HZ or is_round


def _line_seen(rest_hz: float, velocity_kms: float, orders: tuple[int, ...] = (1, 2, 3)) -> str:
    """Name the hydrogen line that gas of the Galaxy would show at the observed frequency."""
    line = hydrogen_near(rest_hz * (1 - velocity_kms / C_KMS), LOCAL_KMS, *orders)
    return f"{line.name} (data.rest_frequency={line.frequency_mhz:.4f}MHz)" if line else ""


def _heights(
    weighted: WeightedSpectra, recipe: Recipe
) -> tuple[LineMaps, FloatArray, FloatArray] | None:
    """Return maps of some spectra, the height of a line in each bin, and each spectrum's noise."""
    rows = spread_sample(weighted.selection.rows, _SAMPLE)
    centre_kms = weighted.catalog.centre_kms[rows]
    maps = LineMaps.of_any(weighted.spectra.take(rows), recipe, centre_kms)
    if maps is None:
        return None
    # A blank beside a line would hide it, and leave the filter's negative lobe on its far side.
    binned = np.array(maps.binned)
    for row in binned:
        if (known := np.isfinite(row)).any():
            row[:] = np.interp(maps.velocity_kms, maps.velocity_kms[known], row[known])
    heights = np.nan_to_num(replace(maps, binned=binned).heights(np.arange(len(rows)))).astype(
        float
    )
    noise = MAD_TO_SIGMA * np.median(np.abs(heights[:, maps.filters.any(axis=0)]), axis=1)
    return maps, heights, noise


def _rival_kms(weighted: WeightedSpectra) -> float | None:
    """Return the velocity of a far feature, of either sign, that rivals the line in most rows."""
    if _is_placed(weighted) or not (found := _heights(weighted, weighted.recipe)):
        return None
    maps, heights, noise = found
    centre_kms = weighted.catalog.centre_kms[spread_sample(weighted.selection.rows, _SAMPLE), None]
    is_far = np.abs(maps.velocity_kms - centre_kms) > _SAME_SIGHTLINE_KMS
    far, line = np.abs(heights) * is_far, np.max(heights * ~is_far, axis=1)
    if np.mean(far.max(axis=1) > np.maximum(_RIVAL * line, _ABSORPTION_SIGMA * noise)) <= 0.5:
        return None
    return float(np.median(maps.velocity_kms[far.argmax(axis=1)]))


def _sign(weighted: WeightedSpectra, recipe: Recipe) -> str:
    if not (found := _heights(weighted, recipe)):
        return ""
    maps, heights, noise = found
    low, high = recipe.search_kms or (-np.inf, np.inf)
    dips = np.where((maps.velocity_kms > low) & (maps.velocity_kms < high), -heights, 0)
    needed = np.maximum(_ABSORPTION * heights.max(axis=1), _ABSORPTION_SIGMA * noise)
    if np.mean(dips.max(axis=1) > needed) <= 0.5:
        return ""
    place = _at(weighted, np.median(maps.velocity_kms[dips.argmax(axis=1)]))
    return (
        f"The strongest feature, {place}, is negative: it is in absorption, or the signal and the "
        "reference were swapped. If there is emission elsewhere, give its velocity in "
        "catalog.search_kms."
    )


def _width(weighted: WeightedSpectra, sums: AverageSums) -> Notice | None:
    # In a short band, the polynomial can take up a line and leave only a bump of noise to be
    # fitted.
    if weighted.catalog.origin.shows_lines and sums.mean_fwhm_kms > 2 * _COLDEST_HYDROGEN_KMS:
        return None
    line = fit_hydrogen(sums.average, replace(weighted.recipe, method="average_only")).hydrogen
    if line is None or not line.fwhm_kms + 3 * line.fwhm_err_kms < _COLDEST_HYDROGEN_KMS:
        return None
    seen = {"velocity_kms": sums.centroid_kms, "fwhm_kms": line.fwhm_kms}
    return NOT_RECOMBINATION_LINE("narrow", least_kms=_COLDEST_HYDROGEN_KMS, **seen)


def _band_edge(weighted: WeightedSpectra, sums: AverageSums) -> str:
    """Where a band rolls off, the last of the flat part can be fitted as a broad line."""
    average, fwhm = sums.average, sums.mean_fwhm_kms
    for side in (-1, 1):
        velocity = side * average.velocity_kms
        reach = velocity[np.isfinite(average.intensity)].max()
        is_cut = reach < min(2 * fwhm, abs(weighted.recipe.span_kms[side > 0]) - fwhm / 4)
        if is_cut and _height_over(average, -velocity / fwhm) < 0.3 * sums.mean_peak:
            return (
                f"What was found {_at(weighted, sums.centroid_kms)} is the shoulder where the band "
                "rolls off, and stands no higher than the baseline beside it. Check the rest "
                "frequency, and give the velocity of any line in catalog.search_kms."
            )
    return ""


def _height_over(average: Average, widths: FloatArray) -> float:
    """Return the height at 0 above the straight line through the channels on one side."""
    has_data = np.isfinite(average.intensity)
    flank, top = has_data & (widths > 1) & (widths < 3.5), has_data & (np.abs(widths) < 0.3)
    if flank.sum() < 4 or not top.any():
        return np.inf
    level = np.polyfit(widths[flank], average.intensity[flank], 1)[1]
    return float(average.intensity[top].mean() - level)


def _velocity(weighted: WeightedSpectra, sums: AverageSums) -> str:
    velocity, rest_hz = sums.centroid_kms, _rest_hz(weighted)
    if _is_placed(weighted) or abs(velocity) < LOCAL_KMS:
        return ""
    seen, advice = f"The line lies {_at(weighted, velocity)}", "give that in catalog.search_kms"
    low, high = weighted.spectra.velocity_range_kms
    is_galaxy = _GALAXIES_KMS[0] < velocity < _GALAXIES_KMS[1]
    if rest_hz and (other := _line_seen(rest_hz, velocity, (1,))) and identify(rest_hz):
        return (
            f"{seen}, where {other} would be. The rest frequency may be that of another window. "
            f"If this is the source's velocity, {advice}."
        )
    if not rest_hz:
        # Without a frequency, the zero of the velocities may be anywhere.
        is_plausible = abs(velocity) < _GALAXIES_KMS[1] + LOCAL_KMS
    elif _line_seen(rest_hz, velocity):
        is_plausible = True
    else:
        is_plausible = bool(identify(rest_hz)) and is_galaxy
        is_plausible &= not (high - low > WIDE_BAND_KMS and low < 0 < high)
    if is_plausible:
        return ""
    return (
        f"{seen}, and no hydrogen line is within {LOCAL_KMS:g} km/s of that. Check the rest "
        f"frequency and the unit of the axis. If this is the source's velocity, {advice}."
    )
