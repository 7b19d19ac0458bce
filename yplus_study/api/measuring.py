"""One call from data to y+."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from yplus_study import pipeline
from yplus_study.api.boundary import public, recipe_or_default
from yplus_study.api.inputs import Cube, PathLike, catalog_from, field_from
from yplus_study.api.on_the_sky import values_of
from yplus_study.api.result import Result
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import require
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.decompose import decompose
from yplus_study.decomposition.one_pass import clean_and_decompose
from yplus_study.decomposition.tracer import catalog_on_tracer
from yplus_study.io.sky.field import Field
from yplus_study.stacking.prepare import needs_only_cleaning, prepare

#: Anything that holds spectra.
Data = PathLike | Sequence[PathLike] | Cube | Spectra | ArrayLike


@public
def measure(
    data: Data,
    recipe: Recipe | None = None,
    *,
    velocity_kms: ArrayLike | None = None,
    catalog: Any = None,
    region: Any = None,
    align_on: Any = None,
    weights: Any = None,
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
    region : path, regions or array, optional
        The part of the sky to average, as for `read`.
    align_on : path or array-like, optional
        Another tracer's velocities on the data's own axis, in km/s or as a Quantity: a FITS image,
        an image on the cube's grid, or a value for each spectrum. The spectra are aligned on these
        and need no line of their own. NaN leaves a spectrum out.
    weights : path or array-like, optional
        Your own weights, in the same forms. They replace the recipe's weighting. Zero or NaN
        leaves a spectrum out.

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
    recipe = recipe_or_default(recipe)
    field = field_from(data, velocity_kms, region)
    if catalog is None and align_on is None and needs_only_cleaning(field.spectra, recipe):
        spectra, lines = clean_and_decompose(field.spectra, recipe)
    else:
        spectra = prepare(field.spectra, recipe)
        lines = _catalog(replace(field, spectra=spectra), recipe, catalog, align_on)
    if weights is not None:
        own = np.nan_to_num(values_of(weights, field.observation, "weights")[field.rows], posinf=-1)
        require(own.any() and np.all(own >= 0), "weights must be finite, 0 or more, and not all 0.")
        require(recipe.selection == "all", "Your own weights need selection='all'.")
        lines = replace(lines, weight=own / own.max())
    return Result(pipeline.measure(spectra, recipe, lines), spectra)


def prepared_field(data: Data, velocity_kms: Any, region: Any, recipe: Recipe) -> Field:
    """Read a caller's data, clean them, and stack their transitions."""
    field = field_from(data, velocity_kms, region)
    return replace(field, spectra=prepare(field.spectra, recipe))


def _catalog(field: Field, recipe: Recipe, table: Any, tracer: Any) -> Catalog:
    require(table is None or tracer is None, "Give catalog or align_on, not both.")
    if table is not None:
        return catalog_from(table, field.spectra, recipe)
    if tracer is None:
        return decompose(field.spectra, recipe)
    centre_kms = values_of(tracer, field.observation, "align_on", kms=True)[field.rows]
    return catalog_on_tracer(field.spectra, centre_kms, recipe)
