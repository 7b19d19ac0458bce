"""Whatever a release let a program name is still there. ``released.txt`` only grows."""

import inspect
import pickle
import re
import subprocess
import sys
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import pytest

import yplus_study as yp
from tests.helpers import toy
from yplus_study.config.files import config_dir
from yplus_study.config.hydra_schema import hydra_schema
from yplus_study.config.schema import MapConfig, SimulateConfig, SurveyConfig
from yplus_study.core.settings import flatten


def python_names():
    curve, field = yp.snr_curve(1, 1), yp.synthetic_field(shape=(4, 4))
    calls = "measure read Recipe Spectra.from_arrays Result.plot snr_curve weights synthetic_field"
    calls += " measure_map measure_survey five_averages stack_transitions line_list Transition"
    calls += " MapResult.plot SurveyResult.plot FiveAverages.plot Transition.named check"
    yield from (f"python {name}" for name in yp.__all__)
    for name in calls.split():
        owner, _, method = name.partition(".")
        function = getattr(getattr(yp, owner), method) if method else getattr(yp, owner)
        for i, (key, parameter) in enumerate(inspect.signature(function).parameters.items()):
            place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else i
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            yield f"argument {name} {place} {key}{default}"
    spectra = toy().spectra
    results = (
        yp.measure(spectra),
        yp.five_averages(spectra),
        yp.measure_map(spectra, bins="velocity"),
        yp.check(spectra),
    )
    for value in *results, curve, curve.total, field, yp.Transition(109):
        names = (name for name in dir(value) if not name.startswith("_"))
        yield from (f"attribute {type(value).__name__}.{name}" for name in names)


def command_names(help_of):
    for schema in MapConfig, SurveyConfig, SimulateConfig:
        yield from (f"key {key}" for key, _ in flatten(asdict(hydra_schema(schema)())))
    yield from (f"option {path.parent.name}={path.stem}" for path in config_dir().glob("*/*.yaml"))
    for command in "inspect", "compare", "rerun", "upload", "init", "ui":
        flags = re.findall(r"\[(--[\w-]+)", help_of(command))
        yield from (f"flag {command} {flag}" for flag in flags)


def test_released_names_still_exist(yplus):
    released = Path(__file__).with_name("released.txt").read_text(encoding="utf-8").splitlines()
    present = {*python_names(), *command_names(lambda command: yplus(command, "--help"))}
    assert released
    assert not set(released) - present


def test_what_the_first_releases_recipe_accepted_still_measures():
    spectra = toy().spectra
    windows = zip((-300, -88, 60), (-170, -60, 200), strict=True)
    assert yp.Recipe(baseline_windows=windows).baseline_windows == yp.Recipe().baseline_windows
    assert yp.Recipe(min_snr=None) == yp.Recipe()
    assert yp.Recipe().helium_width_ratio == 0.77
    unset = {"seed": None, "buffer": None, "bootstrap_draws": None}
    assert yp.measure(spectra, yp.Recipe(**unset)).y_plus == yp.measure(spectra).y_plus
    recipe = yp.Recipe(**unset, selection="snr_max", error="bootstrap")
    first, second = (yp.measure(spectra, recipe) for _ in range(2))
    assert first.y_plus == second.y_plus
    assert first.y_plus_err != second.y_plus_err


def test_public_names_still_import_from_the_modules_that_defined_them():
    homes = {
        "recipe": "Recipe",
        "errors": "YPlusError YPlusWarning",
        "spectra": "Spectra",
        "core.recipe": "Recipe",
        "core.errors": "YPlusError YPlusWarning",
        "core.spectra": "Spectra",
        "core.transitions": "Transition",
        "api.checking": "CheckResult check",
        "api.five": "FiveAverages five_averages",
        "api.inputs": "read",
        "api.maps": "MapResult measure_map",
        "api.measuring": "measure",
        "api.result": "Result",
        "api.surveys": "SurveyResult measure_survey",
        "api.transitions": "line_list stack_transitions",
        "averaging.snr": "SnrCurve snr_curve",
        "averaging.weights": "weights",
        "simulation.field": "synthetic_field",
    }
    for module, names in homes.items():
        for name in names.split():
            assert getattr(import_module(f"yplus_study.{module}"), name) is getattr(yp, name)
    for module in ("cli.sweep", "workflows.sweep"):
        assert import_module(f"yplus_study.{module}").SweepCallback
    assert pickle.loads(b"cyplus_study.recipe\nRecipe\n.") is yp.Recipe


@pytest.mark.parametrize("module", ["cli.sweep", "workflows.sweep"])
def test_hydra_finds_the_callback_that_a_copy_of_conf_names(module):
    program = f"import hydra.utils; hydra.utils.get_class('yplus_study.{module}.SweepCallback')"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
