"""The settings of each command: where the data are, which part to use, and what to write.

The settings that shape the measurement itself are declared in `Recipe`. `hydra_schema` joins the
two. ``conf/`` repeats the defaults that a user is likely to change, where they are easy to find.
"""

import dataclasses
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from yplus_study.config.credentials import refuse_credentials
from yplus_study.core.errors import require
from yplus_study.core.model_terms import covariate_files
from yplus_study.core.recipe import MAX_DRAWS, seed_setting
from yplus_study.core.settings import between, channel_or_range, each, one_of, setting, whole

NOISE_CASES = ("constant", "scattered", "misordered")
SYNTHETIC = ("demo", "demo_survey")
#: The kinds of catalogue that are tables, and all those that `catalog.path` names.
_TABLES = ("table", "sources")
CATALOG_FILES = (*_TABLES, "tracer")
_sky_frame = one_of("galactic", "icrs", "fk5", "fk4")
_positive = between(1e-6, 1e6)
_LOGARITHM = "Put `log_` before a name for its logarithm."
_JOINT = "Terms that are fitted together in one model, with the kind of gas."
_COVARIATES = (
    "Names and FITS images, such as `{pah: 8um.fits}`. The mean of each is a column, and y+ is "
    "fitted against it."
)


def _group(holder: type) -> Any:
    return dataclasses.field(default_factory=holder)


def _position(key: str, value: list[float]) -> list[float]:
    require(
        len(value) == 2 and math.isfinite(value[0]), f"{key} is [longitude,latitude] in degrees."
    )
    between(-90, 90)(f"The latitude of {key}", value[1])
    return value


def _extension(key: str, value: Any) -> Any:
    require(isinstance(value, int | str), f"{key} is {value}; give an extension's number or name.")
    return value


def _rising(key: str, edges: list[float]) -> list[float]:
    require(
        2 <= len(edges) <= 1001 and all(a < b for a, b in pairwise(edges)),
        f"{key} is {edges}; give two or more values that rise.",
    )
    return edges


def _frequency_range(key: str, value: Any) -> Any:
    low, high = each(between(1, 1e8), length=2)(key, value)
    require(low < high, f"{key} is {value}; a range is [low,high] in MHz, with low < high.")
    return low, high


def _names(key: str, names: Any) -> list[str]:
    is_list = hasattr(names, "__len__") and not isinstance(names, str)
    require(
        is_list and all(isinstance(x, str | int) for x in names), f"{key} takes a list of names."
    )
    return [str(name) for name in names]


def _named(key: str, name: str) -> str:
    require(name.strip(), f"{key} needs a name.")
    return name


def _without_credentials(key: str, uri: str) -> str:
    refuse_credentials(uri)
    return uri


@dataclass
class DataConfig:
    """The input, and how to read it where the file does not say or is wrong."""

    name: str = setting(
        "file",
        "Read a `file`, or draw the synthetic `demo`, `demo_varying` or `demo_survey`.",
        one_of("file", *SYNTHETIC),
    )
    path: Any = setting(
        None,
        "A file, a pattern such as `tiles/*.fits`, or a list of these in brackets.",
        only=("file",),
        is_path=True,
    )
    hdu: Any = setting(
        None,
        "The number or name of the FITS extension. By default the first cube is read.",
        _extension,
        only=("file",),
    )
    source: str | None = setting(
        None, "The `OBJECT` to read from an SDFITS file that has several, or `all`.", only=("file",)
    )
    columns: list[str] | None = setting(
        None,
        "For a table: the axis and then the spectra, by name or by number from 0. By default they "
        "are recognised by their names.",
        only=("file",),
    )
    spectral_unit: str | None = setting(
        None,
        "The unit of the spectral axis, in place of the file's: `km/s`, `m/s`, `Hz`, `MHz`, `GHz`.",
        only=("file",),
    )
    rest_frequency: str | None = setting(
        None,
        "The rest frequency, in place of the file's, such as `5.93154GHz` or a number in Hz.",
        only=("file",),
    )
    unit: str | None = setting(
        None, "The unit of the intensities. It relabels them and does not convert.", only=("file",)
    )
    header: dict[str, Any] = setting(
        {},
        "Sets any FITS keyword or SDFITS column, as in `+data.header.CTYPE3=VRAD`. `null` removes "
        "one.",
        only=("file",),
    )
    mask: str = setting(
        "auto",
        "What the set values of a file's mask or flags mean: `bad` samples, `good` ones, or "
        "nothing (`ignore`). `auto` takes them as bad, and stops if that is most of the data.",
        one_of("auto", "bad", "good", "ignore"),
        only=("file",),
    )
    exclude_channels: list[Any] | None = setting(
        None,
        "Channels to leave out, counted from 0 in the file's order, such as `[17,[200,210]]`.",
        each(channel_or_range),
        only=("file",),
    )
    exclude_mhz: list[Any] | None = setting(
        None,
        "Ranges of frequency to leave out, on the file's axis, such as `[[5010.9,5011.0]]`.",
        each(_frequency_range),
        only=("file",),
    )
    keep_jy_per_beam: bool = setting(
        False,
        "Keeps a cube with a beam for each channel in Jy/beam, which suits point sources. By "
        "default it is converted to brightness temperature. Tiles then keep their own beams.",
        only=("file",),
    )
    shape: list[int] | None = setting(
        None,
        "The rows and columns of the synthetic field. `data=demo` sets `[120,200]`.",
        each(whole(4, 1000), length=2),
        only=SYNTHETIC,
    )
    y_plus: float | None = setting(
        None, "The y+ of the synthetic field. `data=demo` sets 0.06.", between(0, 1), only=SYNTHETIC
    )
    y_plus_diffuse: float | None = setting(
        None, "Another y+ for outside its H II regions.", between(0, 1), only=("demo",)
    )


@dataclass
class FieldConfig:
    """The part of the sky that is averaged."""

    name: str = setting(
        "all",
        "`all`, a `box`, a `circle`, regions from a `file`, or `w43`: the paper's 100′ × 60′ at "
        "l = 30.75°, b = 0°.",
        one_of("all", "box", "w43", "circle", "file"),
    )
    frame: str = setting(
        "galactic",
        "The frame of the centre: `galactic`, `icrs`, `fk5` or `fk4`.",
        _sky_frame,
        only=("box", "w43", "circle"),
    )
    centre: list[float] | None = setting(
        None, "`[longitude,latitude]` in degrees.", _position, only=("box", "w43", "circle")
    )
    size_arcmin: list[float] | None = setting(
        None,
        "`[width,height]` of the box.",
        each(between(1e-9, 360 * 60), length=2),
        only=("box", "w43"),
    )
    radius_arcmin: float | None = setting(
        None, "The radius of the circle.", between(1e-9, 180 * 60), only=("circle",)
    )
    path: str | None = setting(
        None, "A file of DS9 or CRTF regions, or a FITS mask.", only=("file",), is_path=True
    )
    gas: str = setting(
        "all",
        "`hii` keeps the part of the field inside the H II regions, and `diffuse` the rest.",
        one_of("all", "hii", "diffuse"),
    )
    hii_regions: str | None = setting(
        None,
        "The H II regions: the WISE catalogue, a region file or a mask. The demo brings its own.",
        is_path=True,
    )
    hii_classes: list[str] | None = setting(
        None, "The WISE classes to use, such as `[K,C,G]`. By default all are used."
    )


def _column(quantity: str, only: tuple[str, ...] = ("table",)) -> Any:
    return setting(None, f"The column with {quantity}.", only=only)


def _map(quantity: str) -> Any:
    return setting(None, f"The FITS map of {quantity}.", only=("maps",), is_path=True)


@dataclass
class CatalogMaps:
    """The maps of a decomposition, each on the cube's grid."""

    peak: str | None = _map("the peak")
    centre: str | None = _map("the centroid")
    fwhm: str | None = _map("the width, as FWHM")
    sigma: str | None = _map("the width, as σ")
    rms: str | None = _map("the rms")
    n_components: str | None = _map("the number of components")


@dataclass
class CatalogColumns:
    """The columns of a decomposition, where they are not recognised by their names."""

    peak: str | None = _column("the peak")
    centre: str | None = _column("the centroid, or a source's velocity", _TABLES)
    redshift: str | None = _column("a source's redshift", ("sources",))
    aperture: str | None = _column("the radius of a source's aperture", ("sources",))
    fwhm: str | None = _column("the width, as FWHM")
    sigma: str | None = _column("the width, as σ")
    rms: str | None = _column("the rms")
    n_components: str | None = _column("the number of components")
    x: str | None = _column("the pixel along x", _TABLES)
    y: str | None = _column("the pixel along y", _TABLES)
    lon: str | None = _column("the longitude, in degrees", _TABLES)
    lat: str | None = _column("the latitude, in degrees", _TABLES)
    file: str | None = _column("the file that holds a source's spectrum or cube", ("sources",))


@dataclass
class CatalogConfig:
    """Where each spectrum's hydrogen line comes from."""

    name: str = setting(
        "fit",
        "The built-in decomposition (`fit`), your own in a `table` or in FITS `maps`, the "
        "velocities of a `tracer`, or a list of `sources`.",
        one_of("fit", "table", "maps", "tracer", "sources"),
    )
    path: str | None = setting(
        None,
        "The table. For a tracer, it is a FITS map of velocities or the cube of a brighter line.",
        only=CATALOG_FILES,
        is_path=True,
    )
    aperture_arcsec: float | None = setting(
        None,
        "The radius within which spaxels belong to a source. By default the table's column "
        "`aperture` gives it, or else each source is its nearest spaxel.",
        between(0, 180 * 3600),
        only=("sources",),
    )
    controls: int = setting(
        0,
        "How many times the sources are stacked again at random positions, as a control.",
        whole(0, 10_000),
        only=("sources",),
    )
    columns: CatalogColumns = _group(CatalogColumns)
    match: str = setting(
        "auto",
        "Match rows to spectra by `pixel` or by `sky` position. `auto` prefers the sky on a cube, "
        "and says if the pixels disagree.",
        one_of("auto", "pixel", "sky"),
        only=("table",),
    )
    frame: str | None = setting(
        None,
        "The frame of the table's positions. By default the columns' names decide.",
        _sky_frame,
        only=_TABLES,
    )
    first_pixel: int = setting(
        0, "Set it to 1 if the table counts pixels from 1.", whole(0, 1), only=_TABLES
    )
    maps: CatalogMaps = _group(CatalogMaps)
    velocity_unit: str | None = setting(
        None,
        "The unit of the centroids and widths. By default it is the file's own, or km/s.",
        only=("maps", *CATALOG_FILES),
    )


@dataclass
class WeightingConfig:
    """The weight of each spectrum in the average."""

    path: str | None = setting(
        None,
        "A FITS map of weights, on any grid. Zero or a blank leaves a spectrum out.",
        only=("map",),
        is_path=True,
    )


@dataclass
class ContinuumConfig:
    """The continuum, from which the electron temperature follows."""

    path: str | None = setting(
        None,
        "A FITS map of the continuum. It is brought to the line's unit, beam and frequency.",
        is_path=True,
    )


@dataclass
class InjectionConfig:
    """Lines of known y+, added to the data's own noise and measured again."""

    trials: int = setting(0, "The number of trials of injection and recovery.", whole(0, MAX_DRAWS))
    y_plus: float = setting(
        0.06, "The y+ that is injected.", between(0, 10), needs="injection.trials"
    )


@dataclass
class TrackingConfig:
    """Where MLflow records the run."""

    name: str = setting(
        "local", "`local` records the run in MLflow, and `none` does not.", one_of("local", "none")
    )
    uri: str | None = setting(
        None,
        "The store or server. By default it is `MLFLOW_TRACKING_URI`, or else "
        "`sqlite:///outputs/mlflow.db`.",
        _without_credentials,
    )
    experiment: str = setting("yplus", "The name of MLflow's experiment.", _named)


@dataclass
class ReportConfig:
    """What is drawn."""

    figures: bool = setting(True, "Whether to draw figures.")
    style: str = setting(
        "screen",
        "`paper` makes figures one journal column wide, with no titles.",
        one_of("screen", "paper"),
    )


@dataclass
class CommonConfig:
    """The settings of every command that writes a run folder."""

    tracking: TrackingConfig = _group(TrackingConfig)
    report: ReportConfig = _group(ReportConfig)
    seed: int = seed_setting()
    labels: dict[str, str] = setting(
        {},
        "What tables, pages and MLflow call the settings of a group. `field.label=north` sets one.",
    )
    threads: int | None = setting(
        None,
        "The threads of the compiled kernels, and the processes that fit bins or sightlines. By "
        "default every core is used.",
        whole(1, 4096),
    )


@dataclass
class RunConfig(CommonConfig):
    """The settings of ``yplus``. `recipe_of` gives those that shape the measurement."""

    data: DataConfig = _group(DataConfig)
    field: FieldConfig = _group(FieldConfig)
    catalog: CatalogConfig = _group(CatalogConfig)
    weighting: WeightingConfig = _group(WeightingConfig)
    continuum: ContinuumConfig = _group(ContinuumConfig)
    injection: InjectionConfig = _group(InjectionConfig)
    cache_dir: str | None = setting(
        "outputs/cache",
        "Where decompositions and the finished tiles of surveys are kept. `null` turns that off.",
        is_path=True,
    )


_CLASSES = ("rings", "intensity", "velocity", "hii_distance", "image")


@dataclass
class BinsConfig:
    """How a map divides the field."""

    bins: str = setting(
        "adaptive",
        "The kind of bins: `adaptive`, `regions`, `rings`, `intensity`, `velocity`, `hii_distance` "
        "or `image`.",
        one_of("adaptive", "regions", *_CLASSES),
    )
    target_error: float = setting(
        0.01, "The error of y+ that adaptive bins aim for.", between(1e-4, 10), only=("adaptive",)
    )
    path: str | None = setting(
        None, "The file of regions, or the image.", only=("regions", "image"), is_path=True
    )
    centre: list[float] | None = setting(
        None, "The centre of the rings, in degrees.", _position, only=("rings",)
    )
    frame: str = setting("galactic", "The frame of that centre.", _sky_frame, only=("rings",))
    edges: list[float] | None = setting(
        None, "The edges of the rings, in arcminutes, or of the classes.", _rising, only=_CLASSES
    )
    n_bins: int = setting(
        6,
        "How many rings or classes to make, if no edges are given.",
        whole(1, 1000),
        only=_CLASSES,
    )
    label_bins: bool = setting(
        False, "Whether the figure shows the name of each bin, as far as there is room."
    )
    target_snr: float = setting(
        10.0,
        "The integral over its error that adaptive bins aim for, if there is no line ratio.",
        between(1, 1e6),
        only=("adaptive",),
        needs="method=average_only",
    )
    inclination_deg: float = setting(
        0.0, "The inclination of the rings. At 0 they are circles.", between(0, 89), only=("rings",)
    )
    position_angle_deg: float = setting(
        0.0,
        "The direction of their major axis, from north through east. North is equatorial, unless "
        "both the cube and the centre are Galactic.",
        between(-360, 360),
        only=("rings",),
    )
    models: list[str] = setting(
        [],
        "What y+ is fitted against, one term at a time: `intensity`, `hii_distance`, a covariate, "
        f"or `value`, which is the quantity that divides rings and classes. {_LOGARITHM}",
        _names,
    )
    joint: list[str] = setting([], _JOINT, _names)
    covariates: dict[str, str] = setting({}, _COVARIATES, covariate_files, is_path=True)


@dataclass
class MapConfig(RunConfig):
    """The settings of ``yplus map``."""

    map: BinsConfig = _group(BinsConfig)


@dataclass
class SightlinesConfig:
    """How a survey is divided into sightlines, and what y+ is fitted against."""

    target_error: float = setting(
        0.01, "The error of y+ that the sightlines in diffuse gas aim for.", between(1e-4, 10)
    )
    models: list[str] = setting(
        ["radius"],
        "What y+ is fitted against, one term at a time: `radius` always, and any of `latitude`, "
        f"`intensity`, `hii_distance` and the covariates. {_LOGARITHM}",
        _names,
    )
    joint: list[str] = setting([], _JOINT, _names)
    covariates: dict[str, str] = setting({}, _COVARIATES, covariate_files, is_path=True)
    reject: list[str] = setting([], "The names of sightlines to leave out of the models.", _names)


@dataclass
class SurveyConfig(RunConfig):
    """The settings of ``yplus survey``."""

    survey: SightlinesConfig = _group(SightlinesConfig)


@dataclass
class HalfNormalConfig:
    """The paper's simulation of peaks that fall as half of a Gaussian."""

    cases: list[str] = setting(list(NOISE_CASES), "The noise cases.", each(one_of(*NOISE_CASES)))
    ratios: list[float] = setting(
        [0.01, 0.05, 0.1, 0.5, 1, 2, 5], "The values of T_max / σ₀.", each(_positive)
    )
    width: float = setting(1.5, "The width s_T of the distribution.", _positive)
    step: float = setting(0.1, "The step at which the distribution is sampled.", _positive)
    n_spectra: int = setting(60, "The number of spectra.", whole(2, 2e7))
    noise_scatter: float = setting(
        0.1, "The scatter of the rms, and of the peaks used for ranking, over σ₀.", between(0, 0.3)
    )


@dataclass
class PowerLawConfig:
    """The paper's simulation of peaks that fall as a power of their rank."""

    form: str = setting(
        "tapered",
        "`tapered` gives [the paper's](paper.md) table, and `printed` is its equation.",
        one_of("tapered", "printed"),
    )
    n_spectra: int = setting(40, "The number of spectra.", whole(2, 1e6))
    alphas: list[float] = setting(
        [0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5],
        "The indices of the table's first block.",
        each(between(0, 100)),
    )
    ratios: list[float] = setting(
        [0.1, 0.5, 1, 5, 10, 50], "The values of T_max / σ₀ in its second block.", each(_positive)
    )
    alpha_for_ratios: float = setting(2.0, "The index of that second block.", between(0, 100))


@dataclass
class SimulateConfig(CommonConfig):
    """The settings of ``yplus simulate``."""

    trials: int = setting(2000, "The trials for each cell of a table.", whole(1, MAX_DRAWS))
    half_normal: HalfNormalConfig = _group(HalfNormalConfig)
    power_law: PowerLawConfig = _group(PowerLawConfig)
