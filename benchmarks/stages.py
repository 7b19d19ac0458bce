"""The stages of the pipeline in one call, for tests and benchmarks that look inside a result."""

from yplus_study import Recipe
from yplus_study.measurement.pipeline import measure_prepared, prepare


def measure(spectra, recipe=None, catalog=None):
    """Return the `Measurement` of some spectra, with their true catalogue if that is given."""
    recipe = recipe or Recipe()
    prepared = prepare(spectra, recipe, None if catalog is None else lambda _: catalog)
    return measure_prepared(prepared, recipe)
