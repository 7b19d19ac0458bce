"""Integrals of lines of any width, shape, sign and brightness, with no setting but the method.

Each result is set against one that was told the true velocities and the true window.
"""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import erf

import yplus_study as yp
from benchmarks.generators import discs
from benchmarks.validation.scoring import Report, rate_is_within

SIZE = 24
#: The true window holds all but this share of the line on each side.
LOST_SHARE = 0.001
#: Where the line shows its velocities and its width, the error may be this many times the best.
MOST_ERROR = 1.5
#: The share of each shape's area below an offset, which is in units of its width.
SHAPES = {
    "Gaussian": lambda u: (1 + erf(1.665 * u)) / 2,
    "winged": lambda u: 0.5 + 0.375 * erf(1.665 * u) + 0.125 * erf(0.6 * u),
    "blended": lambda u: 0.5 + 0.33 * erf(1.665 * u) + 0.17 * erf(1.665 * (u - 1.6)),
    "double-horned": lambda u: (
        0.3 * (1 + erf(9 * (u + 0.38)) / 2 + erf(9 * (u - 0.38)) / 2) + 0.4 * np.clip(u + 0.5, 0, 1)
    ),
}
#: Each case's brightest peak over the rms, whether it has a map of velocities, and whether the
#: error is judged against the best.
CASES = {
    "Bright, the cube alone": (300.0, False, True),
    "Bright in the centre only, the cube alone": (15.0, False, False),
    "At the limit of detection, the cube alone": (4.0, False, False),
    "Far under the rms, the cube alone": (0.05, False, False),
    "Bright, on a map": (30.0, True, True),
    "At the limit of detection, on a map": (5.0, True, False),
    "Far under the rms, on a map": (0.1, True, False),
}


def drawn(case, draw):
    """A rotating source, as (y, x, channel), with its velocities and its true window and mean."""
    rng = np.random.default_rng([43, draw])
    width = 500 ** rng.random()
    below = list(SHAPES.values())[draw % len(SHAPES)]
    step = width / rng.uniform(4, 12)
    axis = 3 * width + step * (np.arange(256) - 128 + rng.uniform(-15, 15))
    y, x = np.indices((SIZE, SIZE)) - (SIZE - 1) / 2
    centre = 3 * width + min(rng.uniform(0, 1.5) * width, 250) * np.tanh(x / 4)
    area = rng.choice([-1, 1]) * CASES[case][0] * width * np.exp(-np.hypot(x, y) / 6)
    edges = (np.append(axis, axis[-1] + step) - step / 2 - centre[..., None]) / width
    lines = convolve1d(area[..., None] * np.diff(below(edges)) / step, [0.25, 0.5, 0.25])
    cube = lines + rng.uniform(0, 3) + discs.noise(rng, lines.shape)
    offsets = np.linspace(-8, 8, 1601)
    held = offsets[np.searchsorted(below(offsets), [LOST_SHARE, 1 - LOST_SHARE])]
    # The integral is in the source's rest frame, in which a radio velocity is a little shorter.
    true = area.mean() / (1 - 3 * width / discs.C_KMS)
    return cube, axis, centre, width * held + [-step, step], true


def measured(case, draw):
    """The integral, its error, its truth, and the error with the true velocities and window."""
    cube, axis, centre, (low, high), true = drawn(case, draw)
    reach = min(3 * (high - low), 2400)
    told = yp.Recipe(
        method="average_only",
        hydrogen_window=(low, high),
        baseline_windows=[(low - reach, low), (high, high + reach)],
        baseline_order=1,
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", yp.YPlusWarning)
        path = discs.write_cube(Path(folder, "cube.fits"), cube, axis, RESTFRQ=115.2712e9)
        on = centre if CASES[case][1] else None
        found = yp.measure(path, yp.Recipe(method="average_only"), align_on=on)
        best = yp.measure(path, told, align_on=centre)
    return np.array([found.integral, found.integral_err, true, best.integral_err], dtype=float)


def any_lines(draws, mapper):
    headings = "Median value / error", "Bias / error", "In 1σ", "Beyond 3σ", "Error over the best"
    report = Report("Synthetic case", *headings)
    for case, (_, _, is_shown) in CASES.items():
        rows = list(mapper(functools.partial(measured, case), range(draws)))
        value, error, true, best = np.transpose(rows)
        pulls, cost = (value - true) / error, np.median(error / best)
        inside = np.mean(np.abs(pulls) < 1)
        # A line in absorption is biased if it reads too deep, so the offsets take its sign.
        offsets = np.sign(true) * (value - true) / best / cost
        doubt = offsets.std() / np.sqrt(draws)
        met = abs(offsets.mean()) < 3 * doubt and rate_is_within(inside, 0.6, 0.76, draws)
        report.row(
            case,
            f"{np.median(np.sign(true) * value / error):z.1f}",
            f"{offsets.mean():+.2f} ± {doubt:.2f}",
            f"{inside:.0%}",
            f"{np.mean(np.abs(pulls) > 3):.1%}",
            f"{cost:.2f}",
            met=met and (cost < MOST_ERROR or not is_shown),
        )
    report.say("", f"There are {draws} draws of each case.")
    return report
