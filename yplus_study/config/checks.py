"""Checks on a composed config that types alone cannot make. None of them reads any data."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from yplus_study.config.recipes import recipe_of
from yplus_study.config.schema import (
    CatalogConfig,
    CommonConfig,
    FieldConfig,
    MapConfig,
    RunConfig,
    SimulateConfig,
)
from yplus_study.credentials import refuse_credentials
from yplus_study.errors import YPlusError, require
from yplus_study.recipe import MAX_DRAWS, check_choice, check_range

NOISE_CASES = ("constant", "scattered", "misordered")
POWER_LAW_FORMS = ("tapered", "printed")
SKY_FRAMES = ("galactic", "icrs", "fk5", "fk4")

#: For each group, the keys that only some of its options use.
_OPTION_KEYS: dict[str, dict[str, tuple[str, ...]]] = {
    "data": {
        "file": (
            *("path", "hdu", "source", "columns"),
            *("spectral_unit", "rest_frequency", "unit", "header"),
        ),
        "demo": ("shape", "y_plus", "y_plus_diffuse"),
    },
    "field": {
        "all": (),
        "box": ("frame", "centre", "size_arcmin"),
        "w43": ("frame", "centre", "size_arcmin"),
        "circle": ("frame", "centre", "radius_arcmin"),
        "file": ("path",),
    },
    "catalog": {
        "fit": ("max_fwhm_kms", "min_peak_ratio", "max_companion_ratio"),
        "table": ("path", "columns", "match", "frame", "first_pixel", "velocity_unit"),
        "maps": ("maps", "velocity_unit"),
    },
    "method": {
        "calibrated": ("error", "bootstrap_draws", "bootstrap_block_pixels"),
        "published": (),
        "average_only": (),
    },
}


_CLASS_KEYS = ("edges", "n_bins")
_BIN_KEYS = {
    "adaptive": ("target_error",),
    "regions": ("path",),
    "rings": ("centre", "frame", *_CLASS_KEYS),
    "intensity": _CLASS_KEYS,
    "velocity": _CLASS_KEYS,
    "image": ("path", *_CLASS_KEYS),
}


def check_common(config: CommonConfig) -> None:
    """Check the settings that every command has."""
    check_choice("tracking", config.tracking.name, ("local", "none"))
    refuse_credentials(config.tracking.uri)
    require(config.tracking.experiment.strip(), "tracking.experiment needs a name.")
    check_range("seed", config.seed, 0, 2**63)
    check_range("threads", config.threads, 1, 4096)


def check_run(config: RunConfig, swept: frozenset[str] = frozenset()) -> None:
    """Check a measurement's settings. ``swept`` names the keys that a sweep varies."""
    check_common(config)
    recipe = recipe_of(config)
    for group, options in _OPTION_KEYS.items():
        check_choice(group, getattr(config, group).name, options)
        if group not in swept:
            _refuse_unused(
                group, getattr(config, group), options, group, getattr(config, group).name
            )
    _check_data(config)
    _check_field(config.field, config.data.name == "demo")
    _check_catalog(config.catalog)
    check_range("injection.y_plus", config.injection.y_plus, 0, 10)
    if config.injection.trials:
        check_range("injection.trials", config.injection.trials, 2, MAX_DRAWS)
        require(recipe.measures_helium, "injection.trials needs y+, so not method=average_only.")


def check_map(config: MapConfig, swept: frozenset[str] = frozenset()) -> None:
    """Check a map's settings."""
    check_run(config, swept)
    bins = config.map
    require(config.method.name != "average_only", "A map needs y+, so not method=average_only.")
    check_choice("map.bins", bins.bins, _BIN_KEYS)
    if "map.bins" not in swept:
        _refuse_unused("map", bins, _BIN_KEYS, "map.bins", bins.bins)
    check_choice("map.frame", bins.frame, SKY_FRAMES)
    check_range("map.target_error", bins.target_error, 1e-4, 10)
    check_range("map.n_bins", bins.n_bins, 1, 1000)
    require(bins.bins != "image" or bins.path, "map.bins=image needs map.path, a FITS image.")
    require(
        bins.bins != "regions"
        or bins.path
        or config.field.hii_regions
        or config.data.name == "demo",
        "map.bins=regions needs map.path: a region file, a mask or the WISE catalogue.",
    )
    if bins.bins == "rings":
        _check_centre("map.centre", bins.centre, "map.bins=rings")
    require(
        bins.edges is None
        or (2 <= len(bins.edges) <= 1001 and all(a < b for a, b in pairwise(bins.edges))),
        f"map.edges is {bins.edges}; give two or more values that rise.",
    )


def check_simulation(config: SimulateConfig, swept: frozenset[str] = frozenset()) -> None:
    """Check the settings of the Monte Carlo study."""
    check_common(config)
    normal, power = config.half_normal, config.power_law
    check_range("trials", config.trials, 1, MAX_DRAWS)
    check_choice("power_law.form", power.form, POWER_LAW_FORMS)
    require(normal.cases, "half_normal.cases is empty.")
    for case in normal.cases:
        check_choice("half_normal.cases", case, NOISE_CASES)
    limits: list[tuple[str, list[float], float, float]] = [
        ("half_normal.ratios", normal.ratios, 1e-6, 1e6),
        ("half_normal.width", [normal.width], 1e-6, 1e6),
        ("half_normal.step", [normal.step], 1e-6, 1e6),
        ("half_normal.n_spectra", [normal.n_spectra], 2, 2e7 // config.trials),
        ("half_normal.noise_scatter", [normal.noise_scatter], 0, 0.3),
        ("power_law.n_spectra", [power.n_spectra], 2, 1e6),
        ("power_law.alphas", power.alphas, 0, 100),
        ("power_law.ratios", power.ratios, 1e-6, 1e6),
        ("power_law.alpha_for_ratios", [power.alpha_for_ratios], 0, 100),
    ]
    for key, values, low, high in limits:
        require(values, f"{key} is empty.")
        for value in values:
            check_range(key, value, low, high)


def idle_settings(config: RunConfig) -> list[str]:
    """Warnings about settings that wait on another. Sweeps often mix these, so they are allowed."""
    waiting = {
        "selection=snr_max": ("selection", ("criterion", "buffer"), config.selection.name == "all"),
        "method.error=bootstrap": (
            "method",
            ("bootstrap_draws", "bootstrap_block_pixels"),
            config.method.error != "bootstrap",
        ),
        "injection.trials": ("injection", ("y_plus",), not config.injection.trials),
    }
    given, defaults = asdict(config), asdict(RunConfig())
    return [
        f"{group}.{key} does nothing without {needed}."
        for needed, (group, keys, idle) in waiting.items()
        for key in keys
        if idle and given[group][key] != defaults[group][key]
    ]


def _refuse_unused(
    group: str, settings: Any, options: Mapping[str, tuple[str, ...]], choice: str, chosen: str
) -> None:
    """A setting that the chosen option ignores would leave the user believing that it applied."""
    given, defaults = asdict(settings), asdict(type(settings)())
    for option, keys in options.items():
        for key in keys:
            require(
                key in options[chosen] or given[key] == defaults[key],
                f"{group}.{key} does nothing with {choice}={chosen}. "
                f"Add {choice}={option}, or leave it out.",
            )


def _check_data(config: RunConfig) -> None:
    data = config.data
    if data.name == "demo":
        require(data.shape and len(data.shape) == 2, "data.shape must be [rows,columns].")
        require(data.y_plus is not None, "data=demo needs data.y_plus.")
        return
    require(
        data.path not in (None, "", []),
        "No input. Give data.path=FILE, or data=demo for a synthetic field.",
    )
    require(
        data.hdu is None or isinstance(data.hdu, int | str),
        f"data.hdu is {data.hdu}; give an extension's number or name.",
    )


def _check_field(field: FieldConfig, demo: bool) -> None:
    check_choice("field.frame", field.frame, SKY_FRAMES)
    check_choice("field.gas", field.gas, ("all", "hii", "diffuse"))
    require(
        field.gas == "all" or field.hii_regions or demo,
        f"field.gas={field.gas} needs field.hii_regions: the WISE catalogue, or a region file.",
    )
    require(
        field.hii_classes is None or field.hii_regions, "field.hii_classes needs field.hii_regions."
    )
    require(field.name != "file" or field.path, "field=file needs field.path.")
    if field.name in ("box", "w43", "circle"):
        _check_centre("field.centre", field.centre, f"field={field.name}")
    if field.name == "circle":
        require(field.radius_arcmin is not None, "field=circle needs field.radius_arcmin.")
        check_range("field.radius_arcmin", field.radius_arcmin, 1e-9, 180 * 60)
    if field.name in ("box", "w43"):
        sizes = field.size_arcmin or []
        require(len(sizes) == 2, "field=box needs field.size_arcmin=[width,height].")
        for size in sizes:
            check_range("field.size_arcmin", size, 1e-9, 360 * 60)


def _check_centre(key: str, centre: list[float] | None, needed_by: str) -> None:
    if centre is None or len(centre) != 2 or not math.isfinite(centre[0]):
        raise YPlusError(f"{needed_by} needs {key}=[longitude,latitude] in degrees.")
    check_range(f"The latitude of {key}", centre[1], -90, 90)


def _check_catalog(catalog: CatalogConfig) -> None:
    check_choice("catalog.match", catalog.match, ("auto", "pixel", "sky"))
    check_choice("catalog.frame", catalog.frame or "galactic", SKY_FRAMES)
    check_range("catalog.first_pixel", catalog.first_pixel, 0, 1)
    require(catalog.name != "table" or catalog.path, "catalog=table needs catalog.path.")
    maps = catalog.maps
    require(
        catalog.name != "maps" or (maps.peak and maps.centre and (maps.fwhm or maps.sigma)),
        "catalog=maps needs catalog.maps.peak, catalog.maps.centre, and catalog.maps.fwhm or "
        "catalog.maps.sigma.",
    )
    for key, source in (("columns", catalog.columns), ("maps", maps)):
        require(
            not (source.fwhm and source.sigma),
            f"Give catalog.{key}.fwhm or catalog.{key}.sigma, not both.",
        )
