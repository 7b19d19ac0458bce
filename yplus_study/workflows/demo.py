"""The synthetic field as an input, with sky coordinates and its own H II regions."""

import functools

import numpy as np
from astropy.wcs import WCS

from yplus_study.config.schema import DataConfig
from yplus_study.io.observation import Observation
from yplus_study.simulation.field import synthetic_field
from yplus_study.simulation.sky import BEAM_DEG, CENTRE_DEG, PIXEL_DEG


def demo_observation(data: DataConfig, seed: int) -> Observation:
    """The synthetic field that the settings under ``data`` describe."""
    assert data.shape is not None
    assert data.y_plus is not None
    return _drawn_field(seed, (data.shape[0], data.shape[1]), data.y_plus, data.y_plus_diffuse)


@functools.lru_cache(maxsize=1)
def _drawn_field(
    seed: int, shape: tuple[int, int], y_plus: float, y_plus_diffuse: float | None
) -> Observation:
    """Draw the field. It is kept, so that the runs of a sweep share it."""
    field = synthetic_field(seed=seed, shape=shape, y_plus=y_plus, y_plus_diffuse=y_plus_diffuse)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["GLON-CAR", "GLAT-CAR"]
    wcs.wcs.crval = CENTRE_DEG
    wcs.wcs.cdelt = [-PIXEL_DEG, PIXEL_DEG]
    wcs.wcs.crpix = [(shape[1] + 1) / 2, (shape[0] + 1) / 2]
    truth = f"injected y+ = {y_plus:g}"
    if y_plus_diffuse is not None:
        truth += f" in H II regions and {y_plus_diffuse:g} in diffuse gas"
    spectra = field.spectra
    return Observation(
        spectra,
        spectra.label,
        "cube",
        grid_shape=shape,
        wcs=wcs,
        beam_arcsec=3600 * BEAM_DEG,
        truth=truth,
        hii_regions=tuple(
            (f"synthetic region {n + 1}", np.flatnonzero(inside))
            for n, inside in enumerate(field.sky.in_each_region)
        ),
    )
