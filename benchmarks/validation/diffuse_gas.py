"""y+ of diffuse gas: faint spaxels, spiral arms, scan stripes and clouds on helium.

Every draw is a new sky from `benchmarks.generators.skies`.
"""

import functools
import warnings

import numpy as np

import yplus_study as yp
from benchmarks.generators import skies
from benchmarks.generators.skies import Y_PLUS
from benchmarks.validation.scoring import Draws, Report, rate_is_within

CROWDED = {
    "Clean": skies.clean,
    "Two arms between hydrogen and helium": skies.arms_beside_helium,
    "One to three arms at any velocity": skies.arms,
    "Scan stripes": skies.stripes,
    "A compact cloud on helium": skies.cloud_on_helium,
}
#: The median peak / rms, and the σ in pixels over which the noise is smoothed.
FAINT = [(0.3, 0.0), (1.0, 0.0), (0.3, 1.0), (0.5, 1.0), (1.0, 1.0)]
#: Each of the `TESTS` must find a real drop at least this often.
LEAST_POWER = (0.15, 0.5, 0.4, 0.7125)
TESTS = "Adaptive map", "Classes of intensity", "Five averages", "H II regions minus diffuse gas"


def drawn(make, draw):
    warnings.simplefilter("ignore", yp.YPlusWarning)
    return make(np.random.default_rng([draw, 25]))


def measured(cube, **options):
    """y+ and its total error, or NaN if there is none."""
    try:
        summary = yp.measure(cube.spectra, **options).summary()
    except yp.YPlusError:
        return np.nan, np.nan
    return np.array([summary["y_plus_fitted"], summary["y_plus_err_total"]], dtype=float)


def crowded_draw(name, draw):
    return measured(drawn(CROWDED[name], draw))


def crowded(draws, mapper):
    report = Report("Synthetic sky", "Bias", "Median error", "In 1σ", "No y+", "Wrong by 3σ")
    for name in CROWDED:
        rows = np.array(list(mapper(functools.partial(crowded_draw, name), range(draws))))
        found = Draws.of(rows, Y_PLUS)
        bias, error = Y_PLUS * found.bias, np.nanmedian(found.errors)
        met = abs(bias) < error / 3 and rate_is_within(found.within(1), 0.6, 0.8, draws)
        met = met and (name != "Clean" or rate_is_within(found.withheld, 0, 0.01, draws))
        cells = f"{bias:+.4f} ± {found.bias_err * Y_PLUS:.4f}", f"{error:.4f}"
        shares = f"{found.within(1):.0%}", f"{found.withheld:.1%}", f"{found.wrong:.1%}"
        report.row(name, *cells, *shares, met=met)
    report.say("", f"There are {draws} draws of each.")
    return report


def faint_draw(median, pixels, draw):
    seed = 1000 * FAINT.index((median, pixels)) + draw
    cube = drawn(functools.partial(skies.faint, median=median, noise_pixels=pixels), seed)
    return *measured(cube)[:2], measured(cube, align_on=cube.centre, weights=cube.peak)[1]


def faint(draws, mapper):
    report = Report(
        *("Median peak / rms", "Noise", "Refused", "Mean pull", "In 1σ", "Median error"),
        "Over that with the true velocities and weights",
    )
    for median, pixels in FAINT:
        one = functools.partial(faint_draw, median, pixels)
        rows = np.array(list(mapper(one, range(draws))))
        found, excess = Draws.of(rows, Y_PLUS), np.median(rows[:, 1] / rows[:, 2])
        pull = np.mean(found.pulls)
        cells = f"{pull:+.2f}", f"{found.within(1):.0%}", f"{np.median(found.errors):.4f}"
        met = not found.refused and abs(pull) < 3 / len(rows) ** 0.5 and excess <= 1.3
        noise = "gridded" if pixels else "white"
        report.row(median, noise, found.refused, *cells, f"{excess:.2f}", met=met)
    report.say("", f"There are {draws} draws of each.")
    return report


def real_drop(rng):
    """y+ is 0.07 in the H II regions and 0.03 outside them."""
    return skies.clean(rng, 0.07, 0.03)


def verdicts(make, draw):
    """Whether each of the `TESTS` finds that y+ varies."""
    cube = drawn(make, draw)
    maps = [
        yp.measure_map(cube.spectra),
        yp.measure_map(cube.spectra, bins="intensity", n_bins=3),
    ]
    p_values = [own.summary()["variation_p_value"] for own in maps]
    p_values.append(yp.five_averages(cube.spectra).p_value)
    hii, diffuse = (measured(cube, region=part) for part in (cube.in_hii, ~cube.in_hii))
    differ = abs(hii[0] - diffuse[0]) > 1.96 * np.hypot(hii[1], diffuse[1])
    return *(p is not None and p < 0.05 for p in p_values), differ


def tests_of_variation(draws, mapper):
    report = Report("Synthetic sky", *TESTS)
    for name, make in (
        ("One y+, with two arms", skies.arms_beside_helium),
        ("One y+, with stripes", skies.stripes),
        ("0.07 in H II regions and 0.03 outside", real_drop),
    ):
        fires = np.mean(list(mapper(functools.partial(verdicts, make), range(draws))), axis=0)
        limits = [(least, 1) if make is real_drop else (0, 0.1) for least in LEAST_POWER]
        met = all(rate_is_within(x, *pair, draws) for x, pair in zip(fires, limits, strict=True))
        report.row(name, *(f"{share:.0%}" for share in fires), met=met)
    report.say("", f"There are {draws} draws of each.")
    return report


def like_w43(rng):
    """H II regions and diffuse gas near 100 km/s, with arms near 45 and 10 km/s."""
    cube = skies.clean(rng)
    return skies.with_arms(rng, cube, np.array([45.0, 10.0]) - 100)


def w43_draw(draw):
    """y+ of the diffuse gas, of the H II regions and of both, by each method."""
    cube = drawn(like_w43, draw)
    parts = ~cube.in_hii, cube.in_hii, None
    recipes = yp.Recipe(method="published"), yp.Recipe()
    return [[measured(cube, recipe=own, region=part)[0] for own in recipes] for part in parts]


def w43(draws, mapper):
    report = Report("Synthetic gas", "Published recipe", "Calibrated")
    rows = np.array(list(mapper(w43_draw, range(draws))))
    for name, values in zip(("Diffuse", "H II regions", "All"), rows.swapaxes(0, 1), strict=True):
        means = (f"{np.nanmean(x):.4f} ± {np.nanstd(x) / len(x) ** 0.5:.4f}" for x in values.T)
        report.row(name, *means)
    return report
