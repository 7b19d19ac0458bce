"""Spectra that were averaged over their transitions, as a FITS cube or spectrum."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from yplus_study.core.names import in_ascii
from yplus_study.core.spectra import Spectra
from yplus_study.core.transitions import higher_order_at, identify, stack_frequency_mhz
from yplus_study.io.files import replacing
from yplus_study.measurement.transitions.mixing import Grid, rebin
from yplus_study.store.products import astropy_unit

_RECORD_BYTES = 2880
_AXIS_TYPES = {"optical": "VOPT", "relativistic": "VELO"}
#: A nominal rest frequency that names a line by chance is moved by this share, 10 km/s.
_NUDGE = 3.3e-5


def stacked_header(spectra: Spectra, observation: Spectra) -> fits.Header:
    """Describe a cube on the observation's grid, cut to the spectra, or a single spectrum."""
    is_cube = observation.header.grid_shape is not None
    header = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 3 if is_cube else 1})
    sizes = [int(np.ptp(pixel)) + 1 for pixel in (spectra.x, spectra.y)] if is_cube else []
    header.update({f"NAXIS{n}": size for n, size in enumerate([*sizes, spectra.n_channels], 1)})
    if observation.header.wcs is not None:
        sky = observation.header.wcs.deepcopy()
        sky.wcs.crpix -= spectra.x.min(), spectra.y.min()
        header.update(sky.to_header(), WCSAXES=3)
    axis = {"CTYPE": _AXIS_TYPES.get(spectra.convention, "VRAD"), "CUNIT": "m/s", "CRPIX": 1.0}
    axis |= {"CRVAL": 1e3 * spectra.start_kms[0], "CDELT": 1e3 * spectra.step_kms[0]}
    header.update({f"{key}{len(sizes) + 1}": value for key, value in axis.items()})
    if rest_hz := _rest_hz(spectra):
        several = sum(fit.share > 0 for fit in spectra.transitions) > 1
        header["RESTFRQ"] = rest_hz, "nominal: the mean of the transitions" if several else "Hz"
    if observation.header.velocity_frame:
        header["SPECSYS"] = observation.header.velocity_frame
    unit = astropy_unit(spectra.unit)
    header["BUNIT"] = unit.to_string("fits") if unit else in_ascii(spectra.unit)
    header.update(observation.header.beam_keywords)
    header["SYNTHET"] = observation.truth is not None, "made from synthetic data"
    for fit in spectra.transitions:
        outcome = "dropped" if fit.dropped else f"share {fit.share:.3f} of the hydrogen"
        header.add_history(f"yplus stack: n = {fit.line.n}, dn = {fit.line.delta_n}, {outcome}")
    return header


def stacked_hdu(spectra: Spectra, header: fits.Header) -> fits.PrimaryHDU:
    """Return the image in memory."""
    image = np.empty(_shape(header), dtype=np.float32)
    _fill(image, spectra)
    return fits.PrimaryHDU(image, header)


def write_stacked(path: Path, spectra: Spectra, header: fits.Header) -> None:
    """Write the image a few spectra at a time, so that it need not fit in memory."""
    text, size = header.tostring().encode(), 4 * int(np.prod(_shape(header)))
    with replacing(path) as scratch:
        with scratch.open("wb") as file:
            file.write(text)
            # Written out, so that a full disk is an error here and not a crash in the mapping.
            for first in range(0, padded := size + -size % _RECORD_BYTES, 2**24):
                file.write(bytes(min(2**24, padded - first)))
        image = np.memmap(scratch, ">f4", "r+", len(text), _shape(header))
        _fill(image, spectra)
        image.flush()
        # Windows renames no file that is still mapped.
        del image


def _shape(header: fits.Header) -> tuple[int, ...]:
    return tuple(header[f"NAXIS{n}"] for n in range(header["NAXIS"], 0, -1))


def _fill(image: Any, spectra: Spectra) -> None:
    image[...] = np.nan
    cube = image if image.ndim == 3 else image[:, None, None]
    x, y = spectra.x - spectra.x.min(), spectra.y - spectra.y.min()
    grid = Grid(spectra.start_kms[0], spectra.step_kms[0], spectra.n_channels)
    for part, block in spectra.blocks(np.arange(len(spectra)), "Writing"):
        on_grid = rebin(block, spectra.start_kms[part], spectra.step_kms[part], grid)
        cube[:, y[part], x[part]] = on_grid.T


def _rest_hz(spectra: Spectra) -> float:
    """The line's own frequency, or a mean that names no line, whose interlopers would be sought."""
    if spectra.rest_hz is not None:
        return float(spectra.rest_hz[0])
    mean = 1e6 * stack_frequency_mhz({x.line: x.share for x in spectra.transitions if x.share > 0})
    while mean and (identify(mean) or higher_order_at(mean)):
        mean *= 1 + _NUDGE
    return mean
