"""Synthetic data as inputs, with sky coordinates and their own H II regions."""

import functools
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from yplus_study.analysis.simulations.field import (
    BEAM_DEG,
    CENTRE_DEG,
    GRADIENT_PER_KPC,
    HII_OFFSET,
    PIVOT_KPC,
    PIXEL_DEG,
    VELOCITY_KMS,
    draw_strip,
    synthetic_field,
)
from yplus_study.core.spectra import Spectra
from yplus_study.io.files import replacing, write_text
from yplus_study.settings.groups import DataSettings

#: The longitude of each strip of the synthetic survey, and the radii of its gas in kpc.
_STRIPS = {24.0: (3.8, 6.0), 31.0: (4.8, 7.5), 45.0: (6.2, 9.0)}


def demo_observation(data: DataSettings, seed: int) -> Spectra:
    """The synthetic field that the settings under ``data`` describe."""
    assert data.shape is not None
    assert data.y_plus is not None
    return _drawn_field(seed, (data.shape[0], data.shape[1]), data.y_plus, data.y_plus_diffuse)


@functools.lru_cache(maxsize=1)
def _drawn_field(
    seed: int, shape: tuple[int, int], y_plus: float, y_plus_diffuse: float | None
) -> Spectra:
    """Draw the field. It is kept, so that the runs of a sweep share it."""
    field = synthetic_field(seed=seed, shape=shape, y_plus=y_plus, y_plus_diffuse=y_plus_diffuse)
    truth = f"injected y+ = {y_plus:g}"
    if y_plus_diffuse is not None:
        truth += f" in H II regions and {y_plus_diffuse:g} in diffuse gas"
    return field.spectra.with_header(
        kind="cube",
        grid_shape=shape,
        wcs=_sky_grid(CENTRE_DEG[0], shape),
        beam_arcsec=3600 * BEAM_DEG,
        velocity_frame="LSRK",
        truth=truth,
        hii_regions=tuple(
            (f"synthetic region {n + 1}", np.flatnonzero(inside))
            for n, inside in enumerate(field.sky.in_each_region)
        ),
    )


def write_demo_survey(folder: Path, data: DataSettings, seed: int) -> tuple[list[str], str, str]:
    """Write a synthetic survey. Return its tiles, its table of H II regions, and its truth."""
    assert data.shape is not None
    assert data.y_plus is not None
    folder.mkdir(exist_ok=True)
    rng, (ny, nx) = np.random.default_rng(seed), data.shape
    paths: list[str] = []
    lines = ["Name,GLong,GLat,Radius"]
    for lon, radii in _STRIPS.items():
        strip, wcs = draw_strip(lon, radii, (ny, nx), rng, data.y_plus), _sky_grid(lon, (ny, nx))
        for x, y, radius in strip.regions:
            position = ",".join(f"{value:.6f}" for value in wcs.pixel_to_world_values(x, y))
            lines.append(f"synthetic {len(lines)},{position},{3600 * PIXEL_DEG * radius:.3f}")
        # The first strip comes as two tiles that overlap.
        for part in [slice(None)] if paths else [slice(nx * 3 // 5), slice(nx * 2 // 5, None)]:
            header = wcs[:, part].to_header()
            header.update(CTYPE3="VRAD", CUNIT3="km/s", CRPIX3=1.0, CRVAL3=VELOCITY_KMS[0])
            header.update(CDELT3=VELOCITY_KMS[1] - VELOCITY_KMS[0], SPECSYS="LSRK", WCSAXES=3)
            header.update(BUNIT="K", BMAJ=BEAM_DEG, BMIN=BEAM_DEG, SYNTHET=True)
            paths.append(str(folder / f"synthetic_{len(paths)}.fits"))
            with replacing(Path(paths[-1])) as scratch:
                fits.writeto(scratch, np.moveaxis(strip.cube[:, part], -1, 0), header)
    write_text(regions := folder / "synthetic_hii_regions.csv", "\n".join(lines) + "\n")
    truth = (
        f"injected y+ = {data.y_plus:g} at {PIVOT_KPC:g} kpc with a gradient of "
        f"{GRADIENT_PER_KPC:g} per kpc, and {HII_OFFSET:g} more in H II regions"
    )
    return paths, str(regions), truth


def _sky_grid(lon_deg: float, shape: tuple[int, int]) -> WCS:
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["GLON-CAR", "GLAT-CAR"]
    wcs.wcs.crval = lon_deg, CENTRE_DEG[1]
    wcs.wcs.cdelt = [-PIXEL_DEG, PIXEL_DEG]
    wcs.wcs.crpix = [(shape[1] + 1) / 2, (shape[0] + 1) / 2]
    return wcs
