"""`Settings`, which holds every setting of every command, and the checks of how they go together.

Hydra, a study and the Python functions all end in one of these. No check reads any data.
"""

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, Field, StringConstraints

from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import IDLE_SETTING
from yplus_study.core.notices import Notice
from yplus_study.core.source import PACKAGE
from yplus_study.settings.credentials import refuse_credentials
from yplus_study.settings.declaring import (
    InMemory,
    Input,
    Setting,
    as_config,
    no_such_setting,
    one_of,
    setting,
    settings_class,
    settings_in,
)
from yplus_study.settings.groups import (
    CATALOG_FILES,
    SYNTHETIC,
    CatalogSettings,
    DataSettings,
    FieldSettings,
    HalfNormalSettings,
    MapSettings,
    PowerLawSettings,
    SurveySettings,
)
from yplus_study.settings.recipe import MAX_DRAWS, Recipe
from yplus_study.settings.terms import BUILT_IN, LOG, needs_hii_regions

#: The folder of Hydra's configs: inside the package once it is installed, beside it in a checkout.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"
#: The groups of settings that every command has, and those that only one has.
COMMON_GROUPS = ("tracking", "report", "seed", "labels", "threads")
_OWN_GROUPS = {
    "map": ("map",),
    "survey": ("survey",),
    "simulate": ("trials", "half_normal", "power_law"),
}
#: How the keys begin whose values change no number.
INCIDENTAL = ("tracking", "report", "threads", "cache_dir")
#: The trials of a simulation are held in memory at once. This many values take about 1 GB.
_MAX_SIMULATED_VALUES = 2e7


class NamedInput(NamedTuple):
    """A path, an array or a table, and the setting or the argument that a message calls it."""

    value: Any
    name: str

    @classmethod
    def of(cls, given: Input, key: str) -> Self | None:
        if isinstance(given, InMemory):
            return cls(given.value, given.name)
        return cls(given, key) if given else None


@settings_class
class Settings:
    """All that a command, or a call from Python, was asked to do.

    Examples
    --------
    >>> Settings().changed({"baseline.order": 3, "field.gas": "hii"}).recipe.baseline_order
    3
    """

    command: str = "measure"
    data: DataSettings = Field(default_factory=DataSettings)
    field: FieldSettings = Field(default_factory=FieldSettings)
    catalog: CatalogSettings = Field(default_factory=CatalogSettings)
    recipe: Recipe = Field(default_factory=Recipe)
    weights_path: Input = setting(
        None,
        "A FITS map of weights, on any grid. Zero or a blank leaves a spectrum out.",
        key="weighting.path",
        only=("map",),
        is_path=True,
    )
    continuum_path: str | None = setting(
        None,
        "A FITS map of the continuum. It is brought to the line's unit, beam and frequency.",
        key="continuum.path",
        is_path=True,
    )
    injection_trials: int = setting(
        0,
        "The number of trials of injection and recovery.",
        ge=0,
        le=MAX_DRAWS,
        key="injection.trials",
    )
    injection_y_plus: float = setting(
        0.06,
        "The y+ that is injected.",
        ge=0,
        le=10,
        key="injection.y_plus",
        needs="injection.trials",
    )
    cache_dir: str | None = setting(
        "outputs/cache",
        "Where decompositions and the finished tiles of surveys are kept. `null` turns that off.",
        key="cache_dir",
        is_path=True,
    )
    tracking: Annotated[str, one_of("local", "none")] = setting(
        "local", "`local` records the run in MLflow, and `none` does not.", key="tracking.name"
    )
    tracking_uri: Annotated[str | None, AfterValidator(refuse_credentials)] = setting(
        None,
        "The store or server. By default it is `MLFLOW_TRACKING_URI`, or else "
        "`sqlite:///outputs/mlflow.db`.",
        key="tracking.uri",
    )
    experiment: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] = setting(
        "yplus", "The name of MLflow's experiment.", key="tracking.experiment"
    )
    figures: bool = setting(True, "Whether to draw figures.", key="report.figures")
    style: Annotated[str, one_of("screen", "paper")] = setting(
        "screen",
        "`paper` makes figures one journal column wide, with no titles.",
        key="report.style",
    )
    labels: Mapping[str, str] = setting(
        {},
        "What tables, pages and MLflow call the settings of a group. `field.label=north` sets one.",
        key="labels",
    )
    threads: int | None = setting(
        None,
        "The threads of the compiled kernels, and the processes that share the fits. By "
        "default every core is used.",
        ge=1,
        le=4096,
        key="threads",
    )
    map: MapSettings = Field(default_factory=MapSettings)
    survey: SurveySettings = Field(default_factory=SurveySettings)
    trials: int = setting(
        2000, "The trials for each cell of a table.", ge=1, le=MAX_DRAWS, key="trials"
    )
    half_normal: HalfNormalSettings = Field(default_factory=HalfNormalSettings)
    power_law: PowerLawSettings = Field(default_factory=PowerLawSettings)

    def changed(self, config: Mapping[str, Any]) -> Self:
        """Return the settings with those of a config, whose keys may be nested or dotted."""
        values, known = dict[str, Any](), settings_of(self.command)
        for key, value in _entries(config):
            if mapping := mapping_of(key):
                values.setdefault(mapping.key, {})[key.removeprefix(f"{mapping.key}.")] = value
            elif key.endswith(".label") and key.count(".") == 1:
                values.setdefault("labels", {})[key.removesuffix(".label")] = value
            else:
                values[key] = value
        for key in values.keys() - known.keys():
            raise YPlusError(no_such_setting(key, [*known, "experiment", "launcher"]))
        changed: Self = _changed(self, values)
        return changed

    @functools.cached_property
    def values(self) -> dict[str, Any]:
        """The value of each of the command's settings, under its key."""
        found = {x.key: getattr(holder, x.name) for holder, x in _walk(self)}
        return {key: found[key] for key in settings_of(self.command)}

    def as_config(self) -> dict[str, Any]:
        """Return the command's settings, nested as they are in ``config.yaml``."""
        config: dict[str, Any] = {}
        for key, declared in settings_of(self.command).items():
            *groups, name = declared.place.split(".")
            holder = functools.reduce(lambda x, group: x.setdefault(group, {}), groups, config)
            holder[name] = as_config(self.values[key])
        return config

    @property
    def lines(self) -> NamedInput | None:
        """The table, the tracer or the list of sources, if the kind of catalogue has one."""
        is_used = self.catalog.name in CATALOG_FILES
        return NamedInput.of(self.catalog.path, "catalog.path") if is_used else None

    @property
    def weights(self) -> NamedInput | None:
        """The user's own weights, which take the place of the recipe's weighting."""
        is_used = self.recipe.weighting == "map" or isinstance(self.weights_path, InMemory)
        return NamedInput.of(self.weights_path, "weighting.path") if is_used else None

    def named_files(self) -> Iterator[tuple[str, Path]]:
        """Yield the key and the path of every file that is read, apart from the data themselves."""
        for key, declared in settings_of(self.command).items():
            is_used = not declared.only or self.values[declared.choice] in declared.only
            if declared.is_path and is_used and key not in ("data.path", "cache_dir"):
                named = _entries({key: self.values[key]})
                yield from ((name, Path(x)) for name, x in named if x and isinstance(x, str))

    def idle_notices(self) -> list[Notice]:
        """Name each setting that was changed, but does nothing until another is."""
        return [IDLE_SETTING(key=x.key, needs=needs) for x, needs in self._idle()]

    def _idle(self) -> Iterator[tuple[Setting, str]]:
        for key, declared in settings_of(self.command).items():
            value = self.values[key]
            if value == declared.default or isinstance(value, InMemory):
                continue
            other, _, wanted = (declared.needs or "").partition("=")
            if declared.only and self.values[declared.choice] not in declared.only:
                yield declared, f"{declared.choice}={declared.only[0]}"
            elif other and not (self.values[other] == wanted if wanted else self.values[other]):
                yield declared, str(declared.needs)

    def refuse_idle(self, swept: Collection[str] = ()) -> None:
        """Refuse a setting that the chosen option would ignore, unless that choice is swept."""
        for declared, needs in self._idle():
            if needs != declared.needs and (choice := declared.choice) not in swept:
                raise YPlusError(
                    f"{declared.key} does nothing with {choice}={self.values[choice]}. "
                    f"Add {needs}, or leave it out."
                )

    def check(self) -> None:
        """Refuse settings that do not go together, or that leave out what the command needs."""
        if self.command == "simulate":
            most = int(_MAX_SIMULATED_VALUES // self.trials)
            n_spectra = self.half_normal.n_spectra
            require(n_spectra <= most, f"half_normal.n_spectra must be from 2 to {most}.")
            return
        _check_input(self)
        _check_field(self.field, self.data.name in SYNTHETIC)
        _check_catalog(self.catalog)
        is_ratio = self.recipe.quantity.is_ratio
        if self.recipe.weighting == "map" or self.weights:
            require(self.weights, "weighting=map needs weighting.path, a FITS image.")
            require(self.recipe.selection == "all", "Your own weights need selection=all.")
        require(
            not (self.continuum_path and self.recipe.continuum),
            "Give continuum.value or continuum.path, not both.",
        )
        if self.injection_trials:
            require(self.injection_trials > 1, "injection.trials is 1; a scatter needs at least 2.")
            require(is_ratio, "injection.trials needs y+, so not method=average_only.")
        if self.command == "check":
            require(is_ratio, "The checks need y+, so not method=average_only.")
        elif self.command == "map":
            _check_map(self)
        elif self.command == "survey":
            _check_survey(self)


def _walk(holder: Any) -> Iterator[tuple[Any, Setting]]:
    """Yield every setting of a settings class and of those in it, each with what holds it."""
    declared = settings_in(holder.__class__)
    for field in dataclasses.fields(holder):
        if field.name in declared:
            yield holder, declared[field.name]
        elif dataclasses.is_dataclass(inner := getattr(holder, field.name)):
            yield from _walk(inner)


def _changed(holder: Any, values: Mapping[str, Any]) -> Any:
    changes = {
        x.name: values[x.key] for x in settings_in(holder.__class__).values() if x.key in values
    }
    for field in dataclasses.fields(holder):
        if dataclasses.is_dataclass(inner := getattr(holder, field.name)):
            changes[field.name] = _changed(inner, values)
    return dataclasses.replace(holder, **changes)


def _entries(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in config.items():
        if isinstance(value, Mapping):
            yield from _entries(value, f"{prefix}{name}.")
        else:
            key = f"{prefix}{name}"
            yield (key if mapping_of(key) else key.removesuffix(".name")), value


#: Every setting of every command, under its key.
SETTINGS = {declared.key: declared for _, declared in _walk(Settings())}
#: How the keys of the settings that name files begin.
PATH_KEYS = tuple(key for key, declared in SETTINGS.items() if declared.is_path)
_MAPPINGS = [declared for declared in SETTINGS.values() if isinstance(declared.default, dict)]


@functools.cache
def settings_of(command: str) -> dict[str, Setting]:
    """Return the settings that one command has, under their keys."""
    if command == "simulate":
        return {
            k: x for k, x in SETTINGS.items() if x.group in COMMON_GROUPS + _OWN_GROUPS[command]
        }
    others = [group for name, groups in _OWN_GROUPS.items() if name != command for group in groups]
    return {key: declared for key, declared in SETTINGS.items() if declared.group not in others}


def with_paths(config: Any, convert: Callable[[str], str], key: str = "") -> Any:
    """Return a nested config in which every path of an input or of the cache has been converted."""
    if isinstance(config, Mapping):
        return {
            name: with_paths(x, convert, f"{key}.{name}".lstrip(".")) for name, x in config.items()
        }
    if isinstance(config, list):
        return [with_paths(item, convert, key) for item in config]
    is_path = isinstance(config, str) and key.startswith(PATH_KEYS) and config != InMemory.TEXT
    return convert(config) if is_path and config else config


def mapping_of(key: str) -> Setting | None:
    """Return the mapping, such as ``data.header``, of which a key is an entry."""
    return next((declared for declared in _MAPPINGS if key.startswith(f"{declared.key}.")), None)


def _check_input(settings: Settings) -> None:
    data = settings.data
    if data.name not in SYNTHETIC:
        require(
            data.path or settings.survey.sources,
            "No input. Give data.path=FILE, or data=demo for a synthetic field.",
        )
        return
    require(data.shape and data.y_plus is not None, "data=demo needs data.shape and data.y_plus.")
    require(
        (settings.command == "survey") == (data.name == "demo_survey"),
        "data=demo_survey goes with yplus survey, and data=demo with the other commands.",
    )


def _check_map(settings: Settings) -> None:
    bins = settings.map
    _check_terms(bins, ["intensity", "hii_distance", "value"])
    require(bins.bins != "image" or bins.path, "map.bins=image needs map.path, a FITS image.")
    has_regions = bins.path or settings.field.hii_regions or settings.data.name == "demo"
    require(
        bins.bins != "regions" or has_regions,
        "map.bins=regions needs map.path: a region file, a mask or the WISE catalogue.",
    )
    require(
        bins.bins != "rings" or bins.centre,
        "map.bins=rings needs map.centre=[longitude,latitude] in degrees.",
    )


def _check_survey(settings: Settings) -> None:
    """Refuse, among other things, whatever needs all the spectra at once."""
    for key, needed in {
        "method": "calibrated",
        "selection": "all",
        "method.error": "propagated",
    }.items():
        require(
            settings.values[key] == needed,
            f"A survey adds up its tiles, which needs {key}={needed}.",
        )
    require(
        not settings.recipe.continuum,
        "Each sightline has its own continuum. Give continuum.path, "
        "or a column of survey.sources, in place of continuum.value.",
    )
    require(
        settings.catalog.name in ("fit", "tracer"), "A survey needs catalog=fit or catalog=tracer."
    )
    require(
        not settings.injection_trials, "A survey takes no injection.trials. Use them on one tile."
    )
    require(
        not needs_hii_regions([*settings.survey.models, *settings.survey.joint])
        or settings.field.hii_regions
        or settings.data.name in SYNTHETIC,
        "The term hii_distance needs field.hii_regions.",
    )
    _check_terms(settings.survey, [*BUILT_IN])


def _check_terms(models: MapSettings | SurveySettings, built_in: list[str]) -> None:
    """Refuse a term of a model that is neither built in nor one of the covariates."""
    known = [*built_in, *models.covariates]
    for key, terms in (("models", models.models), ("joint", models.joint)):
        for term in terms:
            require(
                term.removeprefix(LOG) in known and term != f"{LOG}intensity",
                f"Each entry of {models.group}.{key} is one of {', '.join(known)}, and not "
                f"{term!r}. Put {LOG} before a name for its logarithm, except intensity, which is "
                "one already.",
            )


def _check_field(field: FieldSettings, demo: bool) -> None:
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


def _check_catalog(catalog: CatalogSettings) -> None:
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
