"""Checks on a composed config, of each setting and of how they go together. None reads any data."""

from typing import Any

from yplus_study.config.hydra_schema import recipe_of, settings_of, value_of
from yplus_study.config.schema import (
    CATALOG_FILES,
    SYNTHETIC,
    BinsConfig,
    CatalogConfig,
    CommonConfig,
    FieldConfig,
    MapConfig,
    RunConfig,
    SightlinesConfig,
    SimulateConfig,
    SurveyConfig,
)
from yplus_study.core.errors import require
from yplus_study.core.model_terms import BUILT_IN, LOG, needs_hii_regions
from yplus_study.core.notices import Notice
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import between, idle_notices

#: The trials of a simulation are held in memory at once. This many values take about 1 GB.
_MAX_SIMULATED_VALUES = 2e7


def check_run(config: RunConfig, swept: frozenset[str] = frozenset()) -> None:
    """Check a measurement's settings. ``swept`` names the keys that a sweep varies."""
    _check_each(config, swept)
    recipe, data = recipe_of(config), config.data
    if data.name in SYNTHETIC:
        require(
            data.shape and data.y_plus is not None, "data=demo needs data.shape and data.y_plus."
        )
        require(
            isinstance(config, SurveyConfig) == (data.name == "demo_survey"),
            "data=demo_survey goes with yplus survey, and data=demo with the other commands.",
        )
    else:
        require(
            data.path not in (None, "", []),
            "No input. Give data.path=FILE, or data=demo for a synthetic field.",
        )
    _check_field(config.field, data.name in SYNTHETIC)
    _check_catalog(config.catalog)
    if recipe.weighting == "map":
        require(config.weighting.path, "weighting=map needs weighting.path, a FITS image.")
        require(recipe.selection == "all", "weighting=map needs selection=all.")
    require(
        not (config.continuum.path and recipe.continuum),
        "Give continuum.value or continuum.path, not both.",
    )
    if config.injection.trials:
        require(config.injection.trials > 1, "injection.trials is 1; a scatter needs at least 2.")
        require(recipe.quantity.is_ratio, "injection.trials needs y+, so not method=average_only.")


def check_checks(config: RunConfig, swept: frozenset[str] = frozenset()) -> None:
    """Check the settings of ``yplus check``."""
    check_run(config, swept)
    check_recipe_for_checks(recipe_of(config))


def check_recipe_for_checks(recipe: Recipe) -> None:
    """Refuse a method that gives no y+ to check."""
    require(recipe.quantity.is_ratio, "The checks need y+, so not method=average_only.")


def check_map(config: MapConfig, swept: frozenset[str] = frozenset()) -> None:
    """Check a map's settings."""
    check_run(config, swept)
    check_model_terms(bins := config.map)
    require(bins.bins != "image" or bins.path, "map.bins=image needs map.path, a FITS image.")
    has_regions = bins.path or config.field.hii_regions or config.data.name == "demo"
    require(
        bins.bins != "regions" or has_regions,
        "map.bins=regions needs map.path: a region file, a mask or the WISE catalogue.",
    )
    require(
        bins.bins != "rings" or bins.centre,
        "map.bins=rings needs map.centre=[longitude,latitude] in degrees.",
    )


def check_survey(config: SurveyConfig, swept: frozenset[str] = frozenset()) -> None:
    """Check a survey's settings."""
    check_run(config, swept)
    check_survey_recipe(recipe_of(config))
    require(
        config.catalog.name in ("fit", "tracer"), "A survey needs catalog=fit or catalog=tracer."
    )
    require(
        not (config.injection.trials or config.continuum.path),
        "A survey takes neither injection.trials nor continuum.path. Use them on one tile.",
    )
    require(
        not needs_hii_regions([*config.survey.models, *config.survey.joint])
        or config.field.hii_regions
        or config.data.name in SYNTHETIC,
        "The term hii_distance needs field.hii_regions.",
    )
    check_model_terms(config.survey)


def check_model_terms(config: BinsConfig | SightlinesConfig) -> None:
    """Refuse a term of a model that is neither built in nor one of the covariates."""
    group, built_in = "survey", [*BUILT_IN]
    if isinstance(config, BinsConfig):
        group, built_in = "map", ["intensity", "hii_distance", "value"]
    known = [*built_in, *config.covariates]
    for key, terms in (("models", config.models), ("joint", config.joint)):
        for term in terms:
            require(
                term.removeprefix(LOG) in known and term != f"{LOG}intensity",
                f"Each entry of {group}.{key} is one of {', '.join(known)}, and not {term!r}. Put "
                f"{LOG} before a name for its logarithm, except intensity, which is one already.",
            )


def check_survey_recipe(recipe: Recipe) -> None:
    """Refuse the settings that need all the spectra at once, which a survey never holds."""
    for key, value, needed in (
        ("method", recipe.method, "calibrated"),
        ("selection", recipe.selection, "all"),
        ("method.error", recipe.error, "propagated"),
    ):
        require(value == needed, f"A survey adds up its tiles, which needs {key}={needed}.")
    require(not recipe.continuum, "A survey gives no temperature. Leave out continuum.value.")


def check_simulation(config: SimulateConfig, swept: frozenset[str] = frozenset()) -> None:
    """Check the settings of the Monte Carlo study."""
    _check_each(config, swept)
    most = _MAX_SIMULATED_VALUES // config.trials
    between(2, most)("half_normal.n_spectra", config.half_normal.n_spectra)


def config_notices(config: CommonConfig) -> list[Notice]:
    """Name each setting that was changed, but does nothing until another is."""
    return idle_notices(settings_of(type(config)), _values(config))


def _values(config: CommonConfig) -> dict[str, Any]:
    return {declared.key: value_of(config, declared) for declared in settings_of(type(config))}


def _check_each(config: CommonConfig, swept: frozenset[str]) -> None:
    """Apply each setting's own check, and refuse one that the chosen option would ignore."""
    values = _values(config)
    for declared in settings_of(type(config)):
        declared.checked(values[declared.key])
    for declared in settings_of(type(config)):
        choice = declared.choice
        if (only := declared.setting.only) and choice not in swept:
            require(
                values[choice] in only or not declared.is_changed(values[declared.key]),
                f"{declared.key} does nothing with {choice}={values[choice]}. "
                f"Add {choice}={only[0]}, or leave it out.",
            )


def _check_field(field: FieldConfig, demo: bool) -> None:
    require(
        field.gas == "all" or field.hii_regions or demo,
        f"field.gas={field.gas} needs field.hii_regions: the WISE catalogue, or a region file.",
    )
    require(
        field.hii_classes is None or field.hii_regions, "field.hii_classes needs field.hii_regions."
    )
    require(field.name != "file" or field.path, "field=file needs field.path.")
    require(
        field.name in ("all", "file") or field.centre,
        f"field={field.name} needs field.centre=[longitude,latitude] in degrees.",
    )
    require(
        field.name != "circle" or field.radius_arcmin, "field=circle needs field.radius_arcmin."
    )
    require(
        field.name not in ("box", "w43") or field.size_arcmin,
        "field=box needs field.size_arcmin=[width,height].",
    )


def _check_catalog(catalog: CatalogConfig) -> None:
    require(
        catalog.name not in CATALOG_FILES or catalog.path,
        f"catalog={catalog.name} needs catalog.path.",
    )
    require(catalog.controls != 1, "catalog.controls is 1; a scatter needs at least 2.")
    maps, columns = catalog.maps, catalog.columns
    require(
        catalog.name != "maps" or (maps.peak and maps.centre and (maps.fwhm or maps.sigma)),
        "catalog=maps needs catalog.maps.peak, catalog.maps.centre, and catalog.maps.fwhm or "
        "catalog.maps.sigma.",
    )
    for key, both in (
        ("columns", columns.fwhm and columns.sigma),
        ("maps", maps.fwhm and maps.sigma),
    ):
        require(not both, f"Give catalog.{key}.fwhm or catalog.{key}.sigma, not both.")
