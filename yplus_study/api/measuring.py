"""One call from data to y+."""

from collections.abc import Sequence
from typing import Any, cast

from numpy.typing import ArrayLike

from yplus_study import pipeline
from yplus_study.api.inputs import Cube, PathLike, catalog_from, read
from yplus_study.api.objects import has_spectral_axis
from yplus_study.api.result import Result
from yplus_study.core.errors import require
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.io.formats.units import refuse_counts
from yplus_study.reporting.compile_notice import announcing_compilation
from yplus_study.stacking.prepare import prepare


def measure(
    data: PathLike | Sequence[PathLike] | Cube | Spectra | ArrayLike,
    recipe: Recipe | None = None,
    *,
    velocity_kms: ArrayLike | None = None,
    catalog: Any = None,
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
    catalog : table, optional
        A table with a row for each spectrum and the columns ``peak``, ``centre``, ``fwhm``, ``rms``
        and optionally ``n_components``, such as another result's ``catalog``. By default the
        built-in decomposition makes it.

    Returns
    -------
    Result
        y+ and its error, the average, the catalogue and any warnings. Its ``plot`` draws them.

    Raises
    ------
    YPlusError
        If the data cannot be read, no spectrum is usable, or the windows do not fit the data.

    Examples
    --------
    >>> import yplus_study as yp
    >>> field = yp.synthetic_field(shape=(30, 40), y_plus=0.08)
    >>> round(yp.measure(field.spectra).y_plus, 2)
    0.08
    """
    require(
        recipe is None or isinstance(recipe, Recipe),
        "The second argument is a Recipe. For arrays: measure(intensity, velocity_kms=...).",
    )
    if velocity_kms is not None:
        require(
            not isinstance(data, Spectra) and not has_spectral_axis(data),
            "velocity_kms is only for an array. These data have their own velocities.",
        )
        spectra = Spectra.from_arrays(velocity_kms, cast(ArrayLike, data))
    else:
        spectra = data if isinstance(data, Spectra) else read(cast(PathLike, data))
    refuse_counts(spectra.unit, "The data")
    recipe = recipe or Recipe()
    with announcing_compilation():
        spectra = prepare(spectra, recipe)
        lines = None if catalog is None else catalog_from(catalog, spectra, recipe)
        return Result(pipeline.measure(spectra, recipe, lines), spectra)
