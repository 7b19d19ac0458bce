"""The list of recombination lines, and stacking several of them, from Python."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from numpy.typing import ArrayLike

from yplus_study.api.boundary import public, settings_from
from yplus_study.api.measuring import Data
from yplus_study.api.preparing import read_field
from yplus_study.core.arrays import in_unit
from yplus_study.core.errors import (
    YPlusError,
    YPlusWarning,
    require,
    require_between,
    require_one_of,
)
from yplus_study.core.notice_kinds import NOTHING_TO_STACK
from yplus_study.core.notices import notices_summary
from yplus_study.core.spectra import Spectra
from yplus_study.core.transitions import ELEMENTS, transitions_between
from yplus_study.io.formats.units import rest_frequency_hz
from yplus_study.io.sky.field import Field
from yplus_study.io.spectra.frames import require_one_frame
from yplus_study.measurement.identity import require_one_line
from yplus_study.measurement.pipeline import clean_and_stack
from yplus_study.measurement.summary import transitions_summary
from yplus_study.measurement.transitions.agreement import transition_notices
from yplus_study.measurement.transitions.combining import mean_spectrum
from yplus_study.settings.recipe import Recipe
from yplus_study.store.stacked import stacked_hdu, stacked_header


def line_list(
    low: Any, high: Any, *, orders: Sequence[int] = (1,), elements: Sequence[str] = ("H",)
) -> Table:
    """List the recombination lines of a band, as ``yplus lines`` does.

    Parameters
    ----------
    low, high : Quantity, str or float
        The ends of the band, such as ``4 * u.GHz``, ``"4GHz"``, or a number in Hz.
    orders : sequence of int
        The values of Δn, from 1 for α lines up to 10.
    elements : sequence of str
        Any of ``H``, ``He``, ``C`` and ``S``.

    Returns
    -------
    Table
        A row for each line, by rising frequency. Hydrogen lines have their ``interlopers``, and
        whether their ``helium`` is ``clean``, ``modelled`` or ``blended``.

    Examples
    --------
    >>> line_list("5GHz", "5.2GHz")["name"].tolist()
    ['H109α', 'H108α']
    """
    band = sorted(map(_mhz, (low, high)))
    for name, values in ("orders", orders), ("elements", elements):
        require(np.ndim(values) == 1 and len(values), f"{name} takes a list of one or more.")
    for order in orders:
        require_between("Each entry of orders", order, 1, 10, whole=True)
    for element in elements:
        require_one_of("Each entry of elements", element, ELEMENTS)
    found = (
        line for x in elements for line in transitions_between(*band, orders=orders, element=x)
    )
    lines = sorted(found, key=lambda line: line.frequency_mhz)
    table = Table({"name": np.array([line.name for line in lines], dtype=str)})
    table["frequency"] = Column([line.frequency_mhz for line in lines], dtype=float, unit="MHz")
    for key, kind in (("element", str), ("n", int), ("delta_n", int)):
        table[key] = np.array([getattr(line, key) for line in lines], dtype=kind)
    hydrogen = [line if line.element == "H" else None for line in lines]
    others = [" ".join(x.name for x in line.interlopers()) if line else "" for line in hydrogen]
    table["helium"] = np.array(
        [line.helium_verdict if line else "" for line in hydrogen], dtype=str
    )
    table["interlopers"] = np.array(others, dtype=str)
    return table


@public
def stack_transitions(
    data: Data,
    recipe: Recipe | None = None,
    *,
    velocity_kms: ArrayLike | None = None,
    region: Any = None,
    gas: str = "all",
    hii_regions: Any = None,
) -> fits.PrimaryHDU:
    """Average the transitions of a wide band, or of a cube for each, as ``yplus stack`` does.

    `measure` does this itself. Call this only if you want the stacked spectra.

    Parameters
    ----------
    data, recipe, velocity_kms, region, gas, hii_regions
        As for `measure`. The recipe's ``transitions`` chooses lines, or leaves some out.

    Returns
    -------
    PrimaryHDU
        A cube, or one spectrum for a list. Its ``writeto`` saves it, and spectral-cube reads it.
    """
    settings = settings_from("stack", locals())
    spectra, summary = stack_field(field := read_field(settings), settings.recipe)
    for text in summary["warnings"]:
        warnings.warn(text, YPlusWarning, stacklevel=3)
    return stacked_hdu(spectra, stacked_header(spectra, field.observation))


def stack_field(field: Field, recipe: Recipe) -> tuple[Spectra, dict[str, Any]]:
    """Return the stacked spaxels of a cube, or one spectrum for a list, and their summary."""
    require(recipe.weighting != "map", "A stack keeps each spaxel, so it takes no map of weights.")
    require_one_frame(field.notices)
    require_one_line(field.spectra, recipe)
    spectra, observation = clean_and_stack(field.spectra, recipe), field.observation
    if observation.header.grid_shape is None:
        spectra = mean_spectrum(spectra, recipe)
    assert spectra.flags is not None
    notices = [*field.notices, *spectra.flags.notices, *transition_notices(spectra.transitions)]
    if len(spectra.transitions) < 2:
        notices.append(NOTHING_TO_STACK())
    about = {"input": observation.label, "synthetic": observation.truth, "unit": spectra.unit}
    about |= notices_summary(notices, observation.header.names)
    return spectra, transitions_summary(spectra.transitions, False) | about


def _mhz(frequency: Any) -> float:
    try:
        hz = (
            rest_frequency_hz(frequency)
            if isinstance(frequency, str)
            else in_unit(frequency, "Hz", "")
        )
    except YPlusError:
        hz = 0.0
    require(
        np.ndim(hz) == 0 and 1e6 <= hz < 1e16,
        f"{frequency} is not a frequency. Give one such as '4GHz', a Quantity, or a number in Hz.",
    )
    return float(hz) / 1e6
