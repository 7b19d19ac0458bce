"""Errors of the bins of a map, and its test of variation, on synthetic fields of known y+.

    python -m benchmarks.map_validation [--draws 200] [--write docs/maps.md]

The noise is correlated over 1.3 pixels. Every draw is decomposed and binned anew. The exit status
is non-zero if a target is missed.
"""

import argparse
import functools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.pages import replace_marked
from benchmarks.validation import worker_pool
from yplus_study import Spectra
from yplus_study.mapping.adaptive import adaptive_bins
from yplus_study.mapping.measure_bins import measure_bins
from yplus_study.mapping.variation import variation_of
from yplus_study.pipeline import measure
from yplus_study.simulation.field import VELOCITY_KMS, draw_noise, emission, noise_level
from yplus_study.simulation.sky import draw_sky

SHAPE = (36, 48)
TARGET_ERROR = 0.01
BEAM_PIXELS = 10
ACROSS = np.broadcast_to(np.linspace(0, 1, SHAPE[1]), SHAPE)
FIELDS = {
    "constant": np.full(SHAPE, 0.06),
    "step": np.where(ACROSS < 0.5, 0.04, 0.08),
    "gradient": 0.04 + 0.04 * ACROSS,
}


@functools.lru_cache(maxsize=1)
def truth(name):
    sky = draw_sky(SHAPE, np.random.default_rng(2))
    sky = replace(sky, peak=0.04 + np.minimum(sky.peak, 0.2), second_peak=0 * sky.peak)
    return sky, emission(sky, FIELDS[name])


def one_draw(name, draw):
    """The bins' (measured − true) / error and their errors, and the p-value of the variation."""
    sky, lines = truth(name)
    noise = draw_noise(SHAPE, np.random.default_rng([draw, len(name)]), sigma_pixels=1.3)
    spectra = Spectra.from_arrays(VELOCITY_KMS, lines + noise_level(sky)[..., None] * noise)
    whole = measure(spectra)
    binned = measure_bins(spectra, whole, adaptive_bins(spectra, whole, TARGET_ERROR, BEAM_PIXELS))
    # A bin's true y+ is the ratio of the weighted line areas in it.
    area, ratio = whole.weight * (sky.peak * sky.fwhm_kms).ravel(), FIELDS[name].ravel()
    true = [np.average(ratio[rows], weights=area[rows]) for rows in binned.bins.members()]
    errors = binned.column("y_plus_err_total")
    return (
        (binned.column("y_plus_fitted") - true) / errors,
        errors,
        variation_of(binned, spectra).p_value,
    )


def run_field(name, draws, mapper=map):
    pulls, errors, p_values = zip(
        *mapper(functools.partial(one_draw, name), range(draws)), strict=True
    )
    pulls = np.concatenate(pulls)
    return {
        "bins": len(pulls) / draws,
        "mean": pulls.mean(),
        "spread": pulls.std(),
        "error": np.median(np.concatenate(errors)) / TARGET_ERROR,
        "fires": np.mean(np.array(p_values) < 0.05),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--draws", type=int, default=200, help="of the constant field; a fifth for the others"
    )
    parser.add_argument("--write", type=Path, help="page whose marked table is replaced")
    arguments = parser.parse_args()
    lines = [
        "| Synthetic field | Draws | Bins | Mean pull | Spread of pulls | Median "
        "error / target | Test fires | Met |",
        "|---|--:|--:|--:|--:|--:|--:|---|",
    ]
    all_met = True
    with worker_pool() as pool:
        for name in FIELDS:
            draws = arguments.draws if name == "constant" else arguments.draws // 5
            found = run_field(name, draws, pool.map)
            fires = {"constant": 0.02 <= found["fires"] <= 0.09, "step": found["fires"] > 0.9}
            met = abs(found["mean"]) <= 0.15 and abs(found["spread"] - 1) <= 0.15
            met = met and abs(found["error"] - 1) <= 0.25 and fires.get(name, True)
            all_met &= bool(met)
            cells = "{bins:.0f} | {mean:+.2f} | {spread:.2f} | {error:.2f} | {fires:.1%}".format(
                **found
            )
            lines.append(f"| {name} | {draws} | {cells} | {'yes' if met else '**no**'} |")
    print(*lines, sep="\n")
    if arguments.write:
        replace_marked(arguments.write, "map validation", "\n".join(lines))
    return not all_met


if __name__ == "__main__":
    sys.exit(main())
