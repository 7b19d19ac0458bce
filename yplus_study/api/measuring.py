"""One call from data to y+."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from yplus_study.api.boundary import checked, public, recipe_or_default
from yplus_study.api.inputs import Cube, PathLike, field_from
from yplus_study.api.on_the_sky import expanded, values_of
from yplus_study.api.result import Result
from yplus_study.api.tables import catalog_from, table_from
from yplus_study.config.schema import CatalogConfig
from yplus_study.core.errors import require
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.tracer import Tracer, catalog_on_tracer
from yplus_study.io.catalogs.sources import sources_in
from yplus_study.io.files import existing_file
from yplus_study.io.sky.field import Field
from yplus_study.loading.sources import SourceStack
from yplus_study.loading.tracers import read_tracer, relative, with_weights
from yplus_study.pipeline import Prepared, measure_prepared, prepare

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
    catalog : table, optional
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
    recipe = recipe_or_default(recipe)
    field = field_from(data, velocity_kms, region, gas, hii_regions)
    if sources is None:
        require(
            aperture_arcsec is None and not controls, "aperture_arcsec and controls need sources."
        )
        prepared = prepared_from(field, recipe, catalog, align_on, weights)
        return Result(measure_prepared(prepared, recipe), prepared.spectra, field.description)

    require(catalog is None and align_on is None, "Give only one of catalog, align_on and sources.")
    config = CatalogConfig("sources", aperture_arcsec=aperture_arcsec, controls=controls)
    config = checked(config, "catalog")
    weight = None if weights is None else values_of(weights, field.observation, "weights")
    stack = SourceStack(field, sources_in(table_from(sources), field.observation, config), weight)
    field, prepared = stack.prepare(recipe)
    if weight is not None:
        prepared = with_weights(prepared, relative(weight[field.rows]), recipe, "weights")
    result = measure_prepared(prepared, recipe)
    more = stack.summary(result.used, stack.controls(controls, recipe))
    return Result(result, prepared.spectra, field.description, more)


def prepared_from(
    field: Field, recipe: Recipe, catalog: Any, align_on: Any, weights: Any
) -> Prepared:
    """`prepare` a field, with whatever a caller gave in place of the built-in decomposition."""
    catalog_for = None if catalog is None else partial(catalog_from, catalog, field, recipe)
    if align_on is not None:
        require(catalog is None, "Give catalog or align_on, not both.")
        if isinstance(align_on, str | os.PathLike):
            tracer = read_tracer(existing_file(expanded(align_on), "align_on"), field, recipe)
        else:
            tracer = Tracer(
                values_of(align_on, field.observation, "align_on", kms=True)[field.rows]
            )
        catalog_for = partial(catalog_on_tracer, tracer=tracer, recipe=recipe)
    weight = None if weights is None else values_of(weights, field.observation, "weights")
    prepared = prepare(field.spectra, recipe, catalog_for)
    if weight is not None:
        prepared = with_weights(prepared, relative(weight[field.rows]), recipe, "weights")
    idle = recipe.idle_settings(
        "table" if catalog is not None else "tracer" if catalog_for else "fit"
    )
    spectra = replace(prepared.spectra, notes=(*idle, *prepared.spectra.notes))
    return Prepared(spectra, prepared.catalog)
