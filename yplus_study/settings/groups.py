"""The groups of settings that say which data to read, and how to divide them up.

The settings that shape the measurement itself are those of `Recipe`. `Settings` holds them all.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from yplus_study.settings.declaring import (
    Input,
    Range,
    Several,
    one_of,
    setting,
    settings_class,
)
from yplus_study.settings.terms import covariate_files

T = TypeVar("T")

NOISE_CASES = ("constant", "scattered", "misordered")
SYNTHETIC = ("demo", "demo_survey")
#: The kinds of catalogue that are tables, and all those that `catalog.path` names.
_TABLES = ("table", "sources")
CATALOG_FILES = (*_TABLES, "tracer")
_LOGARITHM = "Put `log_` before a name for its logarithm."
_JOINT = "Terms that are fitted together in one model, with the kind of gas."
_COVARIATES = (
    "Names and FITS images, such as `{pah: 8um.fits}`. The mean of each is a column, and y+ is "
    "fitted against it."
)


def _position(degrees: Sequence[float]) -> Sequence[float]:
    if len(degrees) != 2 or abs(degrees[1]) > 90:
        raise ValueError("give [longitude,latitude] in degrees, with a latitude from -90 to 90")
    return degrees


def _rising(edges: Sequence[float]) -> Sequence[float]:
    if not (2 <= len(edges) <= 1001 and all(a < b for a, b in pairwise(edges))):
        raise ValueError("give two or more values that rise")
    return edges


def _megahertz(edges: Sequence[float]) -> Sequence[float]:
    if edges[0] < 1 or edges[1] > 1e8:
        raise ValueError("give it in MHz")
    return edges


def _channels(ends: Sequence[int]) -> Sequence[int]:
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1]:
        raise ValueError("give a channel, or [first,last], counted from 0")
    return ends


Pair = Annotated[Sequence[T], Field(min_length=2, max_length=2)]
Positive = Annotated[float, Field(ge=1e-6, le=1e6)]
Position = Annotated[Sequence[float], AfterValidator(_position)]
SkyFrame = Annotated[str, one_of("galactic", "icrs", "fk5", "fk4")]
Covariates = Annotated[Mapping[str, str], AfterValidator(covariate_files)]
#: The first and the last of a range of channels. One number stands for both.
Channels = Annotated[
    Sequence[int],
    BeforeValidator(lambda ends: ends if isinstance(ends, tuple) else (ends, ends)),
    AfterValidator(_channels),
]


@settings_class
class DataSettings:
    """The input, and how to read it where the file does not say or is wrong."""

    group: ClassVar = "data"
    name: Annotated[str, one_of("file", *SYNTHETIC)] = setting(
        "file", "Read a `file`, or draw the synthetic `demo`, `demo_varying` or `demo_survey`."
    )
    path: Sequence[str] | Input = setting(
        None,
        "A file, a pattern such as `tiles/*.fits`, or a list of these in brackets.",
        only=("file",),
        is_path=True,
    )
    hdu: int | str | None = setting(
        None,
        "The number or name of the FITS extension. By default the first cube is read.",
        only=("file",),
    )
    source: str | None = setting(
        None, "The `OBJECT` to read from an SDFITS file that has several, or `all`.", only=("file",)
    )
    columns: Sequence[str] | None = setting(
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
    header: Mapping[str, Any] = setting(
        {},
        "Sets any FITS keyword or SDFITS column, as in `+data.header.CTYPE3=VRAD`. `null` removes "
        "one.",
        only=("file",),
    )
    mask: Annotated[str, one_of("auto", "bad", "good", "ignore")] = setting(
        "auto",
        "What the set values of a file's mask or flags mean: `bad` samples, `good` ones, or "
        "nothing (`ignore`). `auto` takes them as bad, and stops if that is most of the data.",
        only=("file",),
    )
    exclude_channels: Several[Channels] | None = setting(
        None,
        "Channels to leave out, counted from 0 in the file's order, such as `[17,[200,210]]`.",
        only=("file",),
    )
    exclude_mhz: Several[Annotated[Range, AfterValidator(_megahertz)]] | None = setting(
        None,
        "Ranges of frequency to leave out, on the file's axis, such as `[[5010.9,5011.0]]`.",
        only=("file",),
    )
    keep_jy_per_beam: bool = setting(
        False,
        "Keeps a cube with a beam for each channel in Jy/beam, which suits point sources. By "
        "default it is converted to brightness temperature. Tiles then keep their own beams.",
        only=("file",),
    )
    shape: Pair[Annotated[int, Field(ge=4, le=1000)]] | None = setting(
        None,
        "The rows and columns of the synthetic field. `data=demo` sets `[120,200]`.",
        only=SYNTHETIC,
    )
    y_plus: float | None = setting(
        None, "The y+ of the synthetic field. `data=demo` sets 0.06.", ge=0, le=1, only=SYNTHETIC
    )
    y_plus_diffuse: float | None = setting(
        None, "Another y+ for outside its H II regions.", ge=0, le=1, only=("demo",)
    )


@settings_class
class FieldSettings:
    """The part of the sky that is averaged."""

    group: ClassVar = "field"
    name: Annotated[str, one_of("all", "box", "w43", "circle", "file")] = setting(
        "all",
        "`all`, a `box`, a `circle`, regions from a `file`, or `w43`: the paper's 100′ × 60′ at "
        "l = 30.75°, b = 0°.",
    )
    frame: SkyFrame = setting(
        "galactic",
        "The frame of the centre: `galactic`, `icrs`, `fk5` or `fk4`.",
        only=("box", "w43", "circle"),
    )
    centre: Position | None = setting(
        None, "`[longitude,latitude]` in degrees.", only=("box", "w43", "circle")
    )
    size_arcmin: Pair[Annotated[float, Field(gt=0, le=360 * 60)]] | None = setting(
        None, "`[width,height]` of the box.", only=("box", "w43")
    )
    radius_arcmin: float | None = setting(
        None, "The radius of the circle.", ge=1e-9, le=180 * 60, only=("circle",)
    )
    path: Input = setting(
        None, "A file of DS9 or CRTF regions, or a FITS mask.", only=("file",), is_path=True
    )
    gas: Annotated[str, one_of("all", "hii", "diffuse")] = setting(
        "all", "`hii` keeps the part of the field inside the H II regions, and `diffuse` the rest."
    )
    hii_regions: Input = setting(
        None,
        "The H II regions: the WISE catalogue, a region file or a mask. The demo brings its own.",
        is_path=True,
    )
    hii_classes: Sequence[str] | None = setting(
        None, "The WISE classes to use, such as `[K,C,G]`. By default all are used."
    )


def _column(quantity: str, only: tuple[str, ...] = ("table",)) -> Any:
    return setting(None, f"The column with {quantity}.", only=only)


def _map(quantity: str) -> Any:
    return setting(None, f"The FITS map of {quantity}.", only=("maps",), is_path=True)


@settings_class
class CatalogMaps:
    """The maps of a decomposition, each on the cube's grid."""

    group: ClassVar = "catalog.maps"
    peak: str | None = _map("the peak")
    centre: str | None = _map("the centroid")
    fwhm: str | None = _map("the width, as FWHM")
    sigma: str | None = _map("the width, as σ")
    rms: str | None = _map("the rms")
    n_components: str | None = _map("the number of components")


@settings_class
class CatalogColumns:
    """The columns of a decomposition, where they are not recognised by their names."""

    group: ClassVar = "catalog.columns"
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


@settings_class
class CatalogSettings:
    """Where each spectrum's hydrogen line comes from."""

    group: ClassVar = "catalog"
    name: Annotated[str, one_of("fit", "table", "maps", "tracer", "sources")] = setting(
        "fit",
        "The built-in decomposition (`fit`), your own in a `table` or in FITS `maps`, the "
        "velocities of a `tracer`, or a list of `sources`.",
    )
    path: Input = setting(
        None,
        "The table. For a tracer, it is a FITS map of velocities or the cube of a brighter line.",
        only=CATALOG_FILES,
        is_path=True,
    )
    aperture_arcsec: float | None = setting(
        None,
        "The radius within which spaxels belong to a source. By default the table's column "
        "`aperture` gives it, or else each source is its nearest spaxel.",
        ge=0,
        le=180 * 3600,
        only=("sources",),
    )
    controls: int = setting(
        0,
        "How many times the sources are stacked again at random positions, as a control.",
        ge=0,
        le=10_000,
        only=("sources",),
    )
    columns: CatalogColumns = Field(default_factory=CatalogColumns)
    match: Annotated[str, one_of("auto", "pixel", "sky")] = setting(
        "auto",
        "Match rows to spectra by `pixel` or by `sky` position. `auto` prefers the sky on a cube, "
        "and says if the pixels disagree.",
        only=("table",),
    )
    frame: SkyFrame | None = setting(
        None,
        "The frame of the table's positions. By default the columns' names decide.",
        only=_TABLES,
    )
    first_pixel: int = setting(
        0, "Set it to 1 if the table counts pixels from 1.", ge=0, le=1, only=_TABLES
    )
    maps: CatalogMaps = Field(default_factory=CatalogMaps)
    velocity_unit: str | None = setting(
        None,
        "The unit of the centroids and widths. By default it is the file's own, or km/s.",
        only=("maps", *CATALOG_FILES),
    )


_CLASSES = ("rings", "intensity", "velocity", "hii_distance", "image")


@settings_class
class MapSettings:
    """How a map divides the field."""

    group: ClassVar = "map"
    bins: Annotated[str, one_of("adaptive", "regions", *_CLASSES)] = setting(
        "adaptive",
        "The kind of bins: `adaptive`, `regions`, `rings`, `intensity`, `velocity`, `hii_distance` "
        "or `image`.",
    )
    target_error: float = setting(
        0.01,
        "The error of y+ that adaptive bins aim for.",
        ge=1e-4,
        le=10,
        only=("adaptive",),
        needs="method=calibrated",
    )
    path: Input = setting(
        None, "The file of regions, or the image.", only=("regions", "image"), is_path=True
    )
    centre: Position | None = setting(None, "The centre of the rings, in degrees.", only=("rings",))
    frame: SkyFrame = setting("galactic", "The frame of that centre.", only=("rings",))
    edges: (
        Annotated[Sequence[Annotated[float, Field(allow_inf_nan=True)]], AfterValidator(_rising)]
        | None
    ) = setting(None, "The edges of the rings, in arcminutes, or of the classes.", only=_CLASSES)
    n_bins: int = setting(
        6, "How many rings or classes to make, if no edges are given.", ge=1, le=1000, only=_CLASSES
    )
    label_bins: bool = setting(
        False, "Whether the figure shows the name of each bin, as far as there is room."
    )
    target_snr: float = setting(
        10.0,
        "The integral over its error that adaptive bins aim for, if there is no line ratio.",
        ge=1,
        le=1e6,
        only=("adaptive",),
        needs="method=average_only",
    )
    inclination_deg: float = setting(
        0.0, "The inclination of the rings. At 0 they are circles.", ge=0, le=89, only=("rings",)
    )
    position_angle_deg: float = setting(
        0.0,
        "The direction of their major axis, from north through east. North is equatorial, unless "
        "both the cube and the centre are Galactic.",
        ge=-360,
        le=360,
        only=("rings",),
    )
    models: Sequence[str] = setting(
        (),
        "What y+ is fitted against, one term at a time: `intensity`, `hii_distance`, a covariate, "
        f"or `value`, which is the quantity that divides rings and classes. {_LOGARITHM}",
    )
    joint: Sequence[str] = setting((), _JOINT)
    covariates: Covariates = setting({}, _COVARIATES, is_path=True)


@settings_class
class SurveySettings:
    """How a survey is divided into sightlines, and what y+ is fitted against."""

    group: ClassVar = "survey"
    target_error: float = setting(
        0.01, "The error of y+ that the sightlines in diffuse gas aim for.", ge=1e-4, le=10
    )
    models: Sequence[str] = setting(
        ("radius",),
        "What y+ is fitted against, one term at a time: `radius` always, and any of `latitude`, "
        f"`intensity`, `hii_distance` and the covariates. {_LOGARITHM}",
    )
    joint: Sequence[str] = setting((), _JOINT)
    covariates: Covariates = setting({}, _COVARIATES, is_path=True)
    sources: str | None = setting(
        None,
        "A list of pointings. It gives each source's `name` or `file`, and any of its position, "
        "`galactocentric_kpc`, `distance` and `continuum`.",
        is_path=True,
    )
    reject: Sequence[str] = setting((), "The names of sightlines to leave out of the models.")


@settings_class
class HalfNormalSettings:
    """The paper's simulation of peaks that fall as half of a Gaussian."""

    group: ClassVar = "half_normal"
    cases: Several[Annotated[str, one_of(*NOISE_CASES)]] = setting(NOISE_CASES, "The noise cases.")
    ratios: Several[Positive] = setting(
        (0.01, 0.05, 0.1, 0.5, 1, 2, 5), "The values of T_max / σ₀."
    )
    width: float = setting(1.5, "The width s_T of the distribution.", ge=1e-6, le=1e6)
    step: float = setting(0.1, "The step at which the distribution is sampled.", ge=1e-6, le=1e6)
    n_spectra: int = setting(60, "The number of spectra.", ge=2, le=2e7)
    noise_scatter: float = setting(
        0.1, "The scatter of the rms, and of the peaks used for ranking, over σ₀.", ge=0, le=0.3
    )


@settings_class
class PowerLawSettings:
    """The paper's simulation of peaks that fall as a power of their rank."""

    group: ClassVar = "power_law"
    form: Annotated[str, one_of("tapered", "printed")] = setting(
        "tapered", "`tapered` gives [the paper's](paper.md) table, and `printed` is its equation."
    )
    n_spectra: int = setting(40, "The number of spectra.", ge=2, le=1e6)
    alphas: Several[Annotated[float, Field(ge=0, le=100)]] = setting(
        (0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5), "The indices of the table's first block."
    )
    ratios: Several[Positive] = setting(
        (0.1, 0.5, 1, 5, 10, 50), "The values of T_max / σ₀ in its second block."
    )
    alpha_for_ratios: float = setting(2.0, "The index of that second block.", ge=0, le=100)
