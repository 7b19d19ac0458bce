"""A map of the continuum, sampled at each spectrum."""

from dataclasses import replace

from yplus_study.core.errors import YPlusError
from yplus_study.core.spectra import Spectra
from yplus_study.io.files import existing_file
from yplus_study.io.formats.units import intensity_factor
from yplus_study.io.sky.field import Field
from yplus_study.io.sky.images import read_map


def with_continuum(field: Field, path: str | None) -> Spectra:
    """Return the field's spectra with the continuum of ``continuum.path``, in their own unit."""
    if not path:
        return field.spectra
    file = existing_file(path, "continuum.path")
    planes, unit = read_map(file, field.observation, any_grid=True)
    own = field.spectra.unit
    factor = intensity_factor(unit, own) if unit and own else 1.0
    if factor is None or len(planes) != 1:
        raise YPlusError(
            f"continuum.path: {file} has {len(planes)} plane(s) in {unit or 'no unit'}. Give one "
            f"image in the unit of the spectra, {own}."
        )
    return replace(field.spectra, continuum=factor * planes[0, field.rows])
