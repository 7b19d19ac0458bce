"""Whether ``yplus check`` passes sound fields, and fails results that are wrong.

    python -m benchmarks.check_validation [--draws 60] [--write]

If YPLUS_SKIES names a script with a dictionary ``CASES`` of further generators, those are used too.
Each takes a seed, and returns the data, the velocities and a dictionary with the true ``y_plus``.
"""

import functools
import os
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np

import yplus_study as yp
from benchmarks import fault_validation, skies
from benchmarks.scoring import Report, run
from benchmarks.spectra import VELOCITY, blend, random_gas, ripples

RECIPES = {
    "Published": yp.Recipe(method="published"),
    "Calibrated": yp.Recipe(),
    "Calibrated, without safeguards": yp.Recipe(baseline_model="polynomial", model_other_gas=False),
}
LEAST_PASSED, LEAST_FAILED = 0.85, 0.9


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
    "emission in the reference": with_fault(fault_validation.reference_emission),
    "a step": with_fault(fault_validation.step),
}


@functools.cache
def further_cases():
    path = Path(os.environ.get("YPLUS_SKIES", ""))
    return runpy.run_path(str(path))["CASES"] if path.is_file() else {}


def drawn(name, draw):
    """The spectra of one draw, and their true y+."""
    if name in further_cases():
        data, velocity, truth = further_cases()[name][0](draw)
        return yp.Spectra.from_arrays(velocity, data, axis=0), truth["y_plus"]
    return (SOUND | FAULTY)[name](np.random.default_rng([draw, 27])), skies.Y_PLUS


def outcome(method, is_sound, name, draw):
    """Whether y+ is wrong by 3σ, and the checks that fail. A faulty field is checked only then."""
    warnings.simplefilter("ignore", yp.YPlusWarning)
    spectra, truth = drawn(name, draw)
    try:
        found = yp.measure(spectra, RECIPES[method]).summary()
        if found["y_plus_fitted"] is None:
            return None
        is_wrong = abs(found["y_plus_fitted"] - truth) > 3 * found["y_plus_err_total"]
        if not (is_wrong or is_sound):
            return None
        checks = yp.check(spectra, RECIPES[method]).summary()["checks"]
    except yp.YPlusError:
        return None
    return is_wrong, [own["name"] for own in checks if not own["passed"]]


def checks(draws, mapper):
    report = Report("Method", "Sound fields that pass", "Results wrong by 3σ that fail")
    sound = [*SOUND, *(name for name, (_, kind) in further_cases().items() if kind == "quiet")]
    faulty = [name for name in (*FAULTY, *further_cases()) if name not in sound]
    # A published result is wrong in most faulty fields, and a calibrated one in very few.
    for method, n_faulty in zip(RECIPES, (draws // 6, draws, draws // 6), strict=True):

        def outcomes(names, n, is_sound, method=method):
            jobs = [(name, draw) for name in names for draw in range(n)]
            found = mapper(functools.partial(outcome, method, is_sound), *zip(*jobs, strict=True))
            return [own for own in found if own]

        of_sound = outcomes(sound, draws // 2, True)
        everything = of_sound + outcomes(faulty, n_faulty, False)
        passes = [not failed for _, failed in of_sound]
        fails = [bool(failed) for is_wrong, failed in everything if is_wrong]
        cells = (f"{sum(x)} of {len(x)} ({np.mean(x):.0%})" for x in (passes, fails))
        met = np.mean(passes) >= LEAST_PASSED and np.mean(fails) >= LEAST_FAILED
        report.row(method, *cells, met=met)
    return report


if __name__ == "__main__":
    sys.exit(run(__doc__, 60, [("checks", "validation.md", checks)]))
