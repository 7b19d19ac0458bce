"""Whether ``yplus check`` passes sound fields, and fails results that are wrong."""

import functools
import warnings

import numpy as np

import yplus_study as yp
from benchmarks.generators import faults, skies
from benchmarks.generators.spectra import VELOCITY, blend, random_gas, ripples
from benchmarks.validation.scoring import Report, rate_is_within

RECIPES = {
    "Published": yp.Recipe(method="published"),
    "Calibrated": yp.Recipe(),
    "Calibrated, without safeguards": yp.Recipe(baseline_model="polynomial", model_other_gas=False),
}
LEAST_PASSED, LEAST_FAILED = 0.85, 0.9
#: With true errors, this share of the results is still wrong by 3σ, and no check can tell.
BY_CHANCE = 0.0027


def cube(make):
    return lambda rng: make(rng).spectra


def spectrum(make, rms=0.005):
    def drawn(rng):
        return yp.Spectra.from_arrays(
            VELOCITY, make(rng) + rms * rng.standard_normal(len(VELOCITY))
        )

    return drawn


def with_fault(fault):
    return spectrum(lambda rng: random_gas(rng)() + fault(rng)[0])


SOUND = {"clean field": cube(skies.clean), "one cloud": spectrum(lambda rng: random_gas(rng)())}
FAULTY = {
    "arms": cube(skies.arms),
    "arms beside helium": cube(skies.arms_beside_helium),
    "an arm on helium": cube(skies.arm_on_helium),
    "stripes": cube(skies.stripes),
    "a cloud on helium": cube(skies.cloud_on_helium),
    "a blend": spectrum(lambda rng: sum(gas() for gas in blend(rng, 2))),
    "ripples": spectrum(lambda rng: random_gas(rng)() + 0.005 * ripples(rng, 3)),
    "emission in the reference": with_fault(faults.reference_emission),
    "a step": with_fault(faults.step),
}


def outcome(method, is_sound, name, draw):
    """Whether y+ is wrong by 3σ, and the checks that fail. A faulty field is checked only then."""
    warnings.simplefilter("ignore", yp.YPlusWarning)
    spectra, truth = (SOUND | FAULTY)[name](np.random.default_rng([draw, 27])), skies.Y_PLUS
    try:
        found = yp.measure(spectra, RECIPES[method]).summary()
        if found["y_plus_fitted"] is None:
            return None
        is_wrong = abs(found["y_plus_fitted"] - truth) > 3 * found["y_plus_err_total"]
        if not (is_wrong or is_sound):
            return False, []
        checks = yp.check(spectra, RECIPES[method]).summary()["checks"]
    except yp.YPlusError:
        return None
    return is_wrong, [own["name"] for own in checks if not own["passed"]]


def checks(draws, mapper):
    report = Report(
        "Method",
        "Sound fields that pass",
        "Results",
        "Wrong by 3σ",
        "By chance",
        "Fail",
        "Share of the rest",
    )
    # A published result is wrong in most faulty fields, and a calibrated one in very few.
    for method, n_faulty in zip(RECIPES, (draws // 4, 2 * draws, draws // 4), strict=True):

        def outcomes(names, n, is_sound, method=method):
            jobs = [(name, draw) for name in names for draw in range(n)]
            found = mapper(functools.partial(outcome, method, is_sound), *zip(*jobs, strict=True))
            return [own for own in found if own]

        of_sound = outcomes(SOUND, draws, True)
        everything = of_sound + outcomes(FAULTY, n_faulty, False)
        passes = [not failed for _, failed in of_sound]
        fails = [bool(failed) for is_wrong, failed in everything if is_wrong]
        chance = BY_CHANCE * len(everything)
        beyond = max(len(fails) - chance, 1)
        caught = min(sum(fails) / beyond, 1)
        met = rate_is_within(np.mean(passes), LEAST_PASSED, 1, len(passes))
        met &= not fails or rate_is_within(caught, LEAST_FAILED, 1, beyond)
        passed = f"{sum(passes)} of {len(passes)} ({np.mean(passes):.0%})"
        counts = len(everything), len(fails), f"{chance:.1f}", sum(fails)
        report.row(method, passed, *counts, f"{caught:.0%}", met=met)
    return report
