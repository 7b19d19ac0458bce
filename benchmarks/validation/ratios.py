"""Ratios to a tracer and fluxes, on synthetic discs with broad centres and on synthetic sources."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import yplus_study as yp
from benchmarks.generators import discs
from benchmarks.validation.integrals import ANY_LINE, rings_of, scored

RATIO, SIZE = 0.08, 48
EDGES_ARCMIN = [0, 0.35, 0.7, 1.05, 1.4]
BEAM_AREA = np.pi / (4 * np.log(2)) * discs.BEAM_PIXELS**2
#: The brightness of each case's tracer, and the tracer's beam over the data's.
CASES = {
    "a bright tracer": (12.0, 1.0),
    "a tracer that fades out": (5.0, 1.0),
    "a tracer with half the beam": (12.0, 0.5),
}


def rings(case, draw):
    """The ratio and the flux of each ring, as (quantity, value or error or truth, ring)."""
    (brightness, beam), rng = CASES[case], np.random.default_rng([39, draw])
    disc = discs.disc(rng, SIZE, reach_kms=800.0, broad_centre=True)

    def seen_with(share):
        sigma = share * discs.BEAM_PIXELS / 2.355
        return share**2 * gaussian_filter(brightness * disc.lines, (sigma, sigma, 0))

    faint, size_deg = RATIO * seen_with(1.0), beam * discs.BEAM_PIXELS * discs.PIXEL_ARCSEC / 3600
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", yp.YPlusWarning)

        def written(name, cube, **keywords):
            path = Path(folder, name)
            return discs.write_cube(path, cube, disc.velocity_kms, BUNIT="Jy/beam", **keywords)

        tracer = seen_with(beam) + beam**2 * discs.noise(rng, faint.shape)
        result = yp.measure_map(
            written("faint.fits", faint + 0.15 * discs.noise(rng, faint.shape)),
            ANY_LINE,
            align_on=written("bright.fits", tracer, BMAJ=size_deg, BMIN=size_deg),
            **rings_of(disc, EDGES_ARCMIN),
        )
    bins, flux = result.bins, discs.CHANNEL_KMS * faint.sum(axis=-1) / BEAM_AREA
    true = [flux[result.images["BIN"] == n].sum() for n in range(len(bins))]
    ratios = bins["tracer_ratio"], bins["tracer_ratio_err"], np.full(len(bins), RATIO)
    return np.array([ratios, [bins["flux"], bins["flux_err"], true]])


def sources(aperture_arcsec, draw):
    """The mean flux of unresolved sources of 60 Jy km/s, its error, and its truth."""
    rng = np.random.default_rng([40, draw])
    lines, velocity, table = discs.sources(rng, n=12, size=64)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", yp.YPlusWarning)
        cube = lines + 0.3 * discs.noise(rng, lines.shape)
        path = discs.write_cube(Path(folder, "cube.fits"), cube, velocity, BUNIT="Jy/beam")
        found = yp.measure(path, ANY_LINE, sources=table, aperture_arcsec=aperture_arcsec)
    return found.flux, found.flux_err, 60.0


def ratios(draws, mapper):
    report, score = scored()
    for case in CASES:
        found = np.concatenate(list(mapper(functools.partial(rings, case), range(draws))), axis=-1)
        for quantity, values in zip(("Ratios", "Fluxes"), found, strict=True):
            score(f"{quantity} of rings, {case}", *values, draws)
    for radius in 6.0, 20.0:
        found = np.transpose(list(mapper(functools.partial(sources, radius), range(draws))))
        score(f"Mean flux of sources, within {radius:g}″", *found, draws)
    report.say("", f"There are {draws} draws of each case.")
    return report
