"""One call from data to y+."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from yplus_study.api.boundary import public
from yplus_study.api.inputs import Cube, PathLike, field_from
from yplus_study.api.measured_field import measure_field
from yplus_study.api.request import Request
from yplus_study.api.result import Result
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra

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
) -> Result:
    """Average spectra on their hydrogen line and measure y+. No run folder is written.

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

    Returns
    -------
    Result
        y+ and its error, the average, the catalogue and any warnings. Its ``plot`` draws them.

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
    request = Request.of(
        recipe,
        catalog=catalog,
        align_on=align_on,
        weights=weights,
        sources=sources,
        aperture_arcsec=aperture_arcsec,
        controls=controls,
    )
    return Result._of(
        measure_field(field_from(data, velocity_kms, region, gas, hii_regions), request)
    )
