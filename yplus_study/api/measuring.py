"""One call from data to y+, and reading the data alone."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from numpy.typing import ArrayLike

from yplus_study.api.boundary import public, settings_from
from yplus_study.api.measured_field import measure_field
from yplus_study.api.preparing import read_field
from yplus_study.api.result import PathLike, Result
from yplus_study.core.errors import require
from yplus_study.core.spectra import Spectra
from yplus_study.settings.recipe import Recipe


class Cube(Protocol):
    """A cube or a spectrum of spectral-cube or specutils, which need not be installed."""

    @property
    def shape(self) -> tuple[int, ...]: ...


#: Anything that holds spectra.
Data = PathLike | Sequence[PathLike] | Cube | Spectra | ArrayLike


@public
def measure(
    data: Data,
    recipe: Recipe | None = None,
    *,
    velocity_kms: ArrayLike | None = None,
    region: Any = None,
    gas: str = "all",
    hii_regions: Any = None,
    catalog: Any = None,
    align_on: Any = None,
    weights: Any = None,
    sources: Any = None,
    aperture_arcsec: float | None = None,
    controls: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Average spectra on their hydrogen line and measure y+.

    Parameters
    ----------
    data : path, SpectralCube, Spectra or array-like
        Anything that `read` takes, the `Spectra` that it returns, or an array of intensities.
    recipe : Recipe, optional
        The settings. By default they are those of the ``yplus`` command.
    velocity_kms : array-like, optional
        For an array, its channel centres in km/s, as for `Spectra.from_arrays`.
    region : path, regions or array, optional
        The part of the sky to average, as for `read`.
    gas : str
        ``hii`` keeps only the spectra inside ``hii_regions``, and ``diffuse`` only the rest.
    hii_regions : path, regions or array, optional
        The H II regions: the WISE catalogue, or anything that ``region`` takes.
    catalog : table or path, optional
        A table with a row for each spectrum and the columns ``peak``, ``centre``, ``fwhm``, ``rms``
        and optionally ``n_components``, such as another result's ``catalog``. It may cover more
        than the region. By default the built-in decomposition makes it.
    align_on : path or array-like, optional
        Another tracer's velocities on the data's own axis, in km/s or as a Quantity: a FITS image,
        an image on the cube's grid, or a value for each spectrum. It may also be the FITS cube of a
        brighter line. The spectra are aligned on these and need no line of their own. NaN leaves a
        spectrum out.
    weights : path or array-like, optional
        Your own weights, as an image or for each spectrum. They replace the recipe's weighting.
        Zero or NaN leaves a spectrum out.
    sources : path or table, optional
        Positions with velocities or redshifts, whose spectra are stacked, as for
        ``catalog=sources``.
    aperture_arcsec, controls
        The settings ``catalog.aperture_arcsec`` and ``catalog.controls``.
    settings : dict, optional
        Any other settings of the command, under their keys, such as
        ``{"continuum.path": "continuum.fits", "injection.trials": 100}``.

    Returns
    -------
    Result
        y+ and its error, the average, the catalogue and any warnings. Its ``plot`` draws them,
        and its ``write`` saves them.

    Raises
    ------
    YPlusError
        If the data cannot be read, no spectrum is usable, or the windows do not fit the data.

    Warns
    -----
    YPlusWarning
        For each of the result's ``warnings``.

    Examples
    --------
    >>> import yplus_study as yp
    >>> field = yp.synthetic_field(shape=(30, 40), y_plus=0.08)
    >>> round(yp.measure(field.spectra).y_plus, 2)
    0.08
    """
    return Result._of(measure_field(settings_from("measure", locals())))


@public
def read(
    data: PathLike | Sequence[PathLike] | Cube,
    *,
    region: Any = None,
    gas: str = "all",
    hii_regions: Any = None,
    hdu: int | str | None = None,
    source: str | None = None,
    columns: Sequence[str | int] | None = None,
    spectral_unit: str | None = None,
    rest_frequency: str | float | None = None,
    unit: str | None = None,
    header: Mapping[str, Any] | None = None,
    mask: str = "auto",
    exclude_channels: Sequence[int | Sequence[int]] | None = None,
    exclude_mhz: Sequence[Sequence[float]] | None = None,
    keep_jy_per_beam: bool = False,
) -> Spectra:
    """Read spectra as the ``yplus`` command does.

    Parameters
    ----------
    data : path, list of paths, cube or spectrum
        A file, a pattern, or a list of either. Or a cube, Stokes cube or spectrum of spectral-cube,
        or specutils' ``Spectrum``, whose masks are kept.
    region : path, regions or array, optional
        A DS9 or CRTF region file, a FITS mask, shapes of the ``regions`` package, or an image that
        is true inside. Only the spectra in it are read.
    gas, hii_regions
        As for `measure`.
    hdu, source, columns, spectral_unit, rest_frequency, unit, header
        The settings ``data.hdu``, ``data.source`` and so on, in ``docs/configuration.md``.
    mask, exclude_channels, exclude_mhz, keep_jy_per_beam
        Likewise.

    Returns
    -------
    Spectra
        The spectra, with their place on the sky, and a note for every assumption that was made in
        reading them.

    Raises
    ------
    YPlusError
        If the input cannot be read, or leaves a doubt that a setting must settle.
    """
    require(isinstance(mask, str), "mask says how to read a file's flags. A sky mask is a region.")
    require(header is None or hasattr(header, "keys"), "header takes keywords and their values.")
    header = dict(header or {})
    # These may be astropy's units and quantities, which the readers take as text.
    spectral_unit, rest_frequency, unit = (
        None if value is None else str(value) for value in (spectral_unit, rest_frequency, unit)
    )
    field = read_field(settings_from("measure", locals(), "data"))
    # The rows of any parts and regions are those of the whole input, and not of these spectra.
    return field.spectra.with_header(notices=field.notices, parts=(), hii_regions=None)
