"""The facts that ``yplus inspect`` shows."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from yplus_study.api.boundary import computing
from yplus_study.averaging.windows import Sampling, with_windows_for, with_windows_for_any_line
from yplus_study.core.arrays import Float32Array
from yplus_study.core.catalog import Catalog
from yplus_study.core.notice_kinds import (
    NO_LINE_FOUND,
    ONE_TRANSITION_INSPECTED,
    WINDOW_UNSUITED,
)
from yplus_study.core.notices import Notice, notices_summary
from yplus_study.core.parallel import limit_threads
from yplus_study.core.spectra import Description, Spectra, other_lines_in, spread_sample
from yplus_study.core.transitions import Transition
from yplus_study.io.catalogs.sources import position_columns, velocity_columns
from yplus_study.io.files import input_files
from yplus_study.io.formats.tables import read_table
from yplus_study.io.limits import MAX_CHANNELS
from yplus_study.io.sky.images import SkyImage, image_shape
from yplus_study.io.sky.plane import footprint
from yplus_study.io.spectra.read import layout_of, read_observation, sources_in_file
from yplus_study.measurement.identity import other_line_seen
from yplus_study.measurement.pipeline import width_notices
from yplus_study.measurement.transitions.cutting import lines_in_band, piece_of, transitions_in
from yplus_study.preparation.cleaning.clean import clean
from yplus_study.preparation.decomposition.any_line import decompose_any_line
from yplus_study.preparation.decomposition.decompose import decompose
from yplus_study.settings.declaring import Window
from yplus_study.settings.groups import CatalogSettings, DataSettings
from yplus_study.settings.recipe import Recipe

#: Lines are fitted only in this many of the most promising spectra, and as many spread evenly.
_SAMPLE = 500


@computing()
def inspect_input(data: DataSettings, recipe: Recipe, threads: int | None) -> dict[str, Any]:
    """Read the configured spectra, and describe them."""
    observation = read_observation(data)
    limit_threads(threads)
    return inspect_observation(observation, recipe)


def inspect_second_input(data: DataSettings, config: CatalogSettings) -> dict[str, Any] | None:
    """Describe the configured file if it is a map, a list or several sources, or return None."""
    sources = Counter(x for path in input_files(data.path) for x in sources_in_file(path, data)[0])
    if data.source is None and len({name.lower() for name in sources}) > 1:
        kind = f"SDFITS of {len(sources)} sources"
        return {"input": input_files(data.path)[0].name, "kind": kind, "sources": sources}
    path, *others = input_files(data.path)
    notices: list[Notice] = []
    is_plain = not (others or data.columns or data.header) and data.hdu is None
    layout = layout_of(path) if is_plain else "spectra"
    if layout == "map":
        given = SkyImage.read(str(path), "FILE", notices).description
        facts: dict[str, Any] = {"kind": "map", "grid_shape": image_shape(path)[-2:]}
    elif layout == "table" and (
        places := position_columns(table := read_table(path, MAX_CHANNELS), config)
    ):
        velocities = velocity_columns(table, config)
        if places[0].name.lower() == "x" and not velocities:
            # Any two columns may be called x and y, those of a spectrum too.
            return None
        given = velocities[0].description if velocities else Description(path.name)
        facts = {
            "kind": "list of sources",
            "n_rows": len(places[0].cells),
            "position_columns": [column.name for column in places],
            "velocity_columns": [found.column.name for found in velocities],
        }
    else:
        return None
    return {"input": path.name, **facts, "description": given.summary()} | notices_summary(notices)


def inspect_observation(observation: Spectra, recipe: Recipe) -> dict[str, Any]:
    """Describe an input, and how the recipe's windows lie around its brightest line."""
    height = np.zeros(len(observation))

    def measure_height(part: slice, block: Float32Array) -> None:
        height[part] = np.nan_to_num(np.fmax.reduce(block, axis=1) - np.fmin.reduce(block, axis=1))

    # Clipped data are described, and not refused.
    lenient = replace(recipe, refuse_clipped=False)
    everything = replace(observation, layers=()).take(np.arange(len(height)))
    spectra = clean(everything, lenient, measure_height)
    assert spectra.flags is not None
    flags, notices = spectra.flags, [*observation.header.notices, *spectra.flags.notices]
    live = np.flatnonzero(height > 0)
    steps = spectra.step_kms
    facts = {
        "input": observation.label,
        "kind": observation.header.kind,
        "description": observation.as_written.summary(),
        "n_spectra": len(spectra),
        "n_channels": spectra.n_channels,
        "grid_shape": observation.header.grid_shape,
        "spectral_axis": observation.header.spectral_axis,
        "velocity_range_kms": spectra.velocity_range_kms,
        "channel_width_kms": [float(steps.min()), float(steps.max())],
        "velocity_frame": observation.header.velocity_frame,
        "transitions": [_transition(line) for line in transitions_in(observation, recipe)],
        "unit": spectra.unit or None,
        "beam_arcsec": observation.header.beam_arcsec,
        "footprint": footprint(observation) if observation.header.has_positions else None,
        "n_blank": len(spectra) - len(live),
        "blank_fraction": flags.blank / flags.n_samples,
        "n_samples": flags.summary(),
        "typical_rms": None,
        "brightest_line": None,
        "other_line": None,
        "band_around_line_kms": None,
        "line_kms": None,
        "line_free_kms": None,
        "windows_in_band": None,
        "windows_fit": None,
    }
    if not len(live):
        return facts | notices_summary(notices, observation.header.names)
    spread = spread_sample(live, _SAMPLE)
    promising = np.union1d(np.argsort(-height)[:_SAMPLE], spread)
    some = spectra.take(promising)
    catalog = _lines_of_any_width(some, recipe)
    facts["other_line"] = next(iter(other_lines_in(some)), None)
    if np.isfinite(rms := catalog.rms[np.isin(promising, spread)]).any():
        facts["typical_rms"] = float(np.nanmedian(rms))
    if lines := lines_in_band(some, recipe):
        # The windows are around one line, so a wide band is judged by the one in its middle.
        some = piece_of(some, middle := lines[len(lines) // 2], recipe)
        catalog = decompose(some, recipe)
        notices.append(ONE_TRANSITION_INSPECTED(transition=middle.name))
    line, doubts = _brightest_line(some, catalog, recipe)
    notices += doubts
    return facts | line | notices_summary(notices, observation.header.names)


def _lines_of_any_width(spectra: Spectra, recipe: Recipe) -> Catalog:
    """Decompose spectra, and allow for broad lines if they may be of another kind than hydrogen."""
    usual = decompose(spectra, recipe)
    if recipe.max_fwhm_kms or spectra.rows_by_transition():
        return usual
    broad = decompose_any_line(spectra, replace(recipe, method="average_only"))
    tallest = [np.max(np.nan_to_num(found.peak)) for found in (usual, broad)]
    return broad if other_lines_in(spectra) or tallest[1] > 1.5 * tallest[0] else usual


def _transition(line: Transition) -> dict[str, Any]:
    return {
        "name": line.name,
        "rest_frequency_mhz": line.frequency_mhz,
        "helium": line.helium_verdict,
        "interlopers": [other.name for other in line.interlopers()],
    }


def _other_line(spectra: Spectra, row: int, centre_kms: float) -> str | None:
    """Name the line, if the rest frequency shows that it is no recombination line."""
    rest_hz = 0.0 if spectra.rest_hz is None else float(spectra.rest_hz[row])
    return other_line_seen(rest_hz, centre_kms) or None


def _ranges(spectra: Spectra, catalog: Catalog, recipe: Recipe) -> Recipe:
    """Return a recipe with the windows that an integral of these spectra would have."""
    plain = replace(recipe, method="average_only", hydrogen_window=None, baseline_windows=None)
    return with_windows_for_any_line(spectra, catalog, catalog.usable(None), plain)[0]


def _brightest_line(
    spectra: Spectra, catalog: Catalog, recipe: Recipe
) -> tuple[dict[str, Any], list[Notice]]:
    if not catalog.n_components.any():
        return {}, [NO_LINE_FOUND()]
    i = int(np.nanargmax(catalog.peak))
    centre, fwhm = float(catalog.centre_kms[i]), float(catalog.fwhm_kms[i])
    low, high = spectra.velocities_kms(np.array([i]))[0, [0, -1]] - centre
    # Windows follow the data only if there is helium to be fitted.
    may_adapt = low < recipe.helium_offset_kms and not recipe.baseline_windows
    follows_band = may_adapt and recipe.adapts_to_data
    if follows_band:
        recipe = with_windows_for(Sampling.of(spectra, catalog), recipe)

    def in_band(*windows: Window) -> float:
        inside = sum(max(min(end, high) - max(start, low), 0) for start, end in windows)
        return float(inside / sum(end - start for start, end in windows))

    shares = {key: in_band(window) for key, window in recipe.line_windows.items()}
    shares["baseline.windows"] = in_band(*recipe.windows.baseline)
    outside = [
        key
        for key, share in shares.items()
        if share < (0.3 if key.startswith("baseline") else 0.999) and not follows_band
    ]
    notices = width_notices(fwhm, recipe) if recipe.quantity.is_ratio else []
    if outside and recipe.quantity.is_ratio:
        notices.append(WINDOW_UNSUITED("out_of_band", low_kms=low, high_kms=high, keys=outside))
    ranges = _ranges(spectra, catalog, recipe)
    position = {"x": int(spectra.x[i]), "y": int(spectra.y[i])}
    facts = {
        "brightest_line": {"peak": float(catalog.peak[i]), "centre_kms": centre, "fwhm_kms": fwhm}
        | position,
        "other_line": _other_line(spectra, i, centre),
        "band_around_line_kms": [float(low), float(high)],
        "line_kms": ranges.windows.hydrogen,
        "line_free_kms": ranges.windows.baseline,
        "windows_in_band": shares,
        "windows_fit": not notices,
    }
    return facts, notices
