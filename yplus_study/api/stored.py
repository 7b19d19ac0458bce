"""Opening a finished folder as the result that made it."""

import math
import os
import warnings
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

from astropy.table import Table
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from yplus_study.api.boundary import public
from yplus_study.api.checking import CheckResult
from yplus_study.api.loading.on_the_sky import expanded
from yplus_study.api.maps import MapResult
from yplus_study.api.result import Result
from yplus_study.api.surveys import SurveyResult
from yplus_study.api.tiles.survey import Survey
from yplus_study.config.files import literal, typed
from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import RunConfig
from yplus_study.core.errors import YPlusError, YPlusWarning, require
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.lines import LineFit
from yplus_study.io.outputs.map_products import read_map_products
from yplus_study.io.outputs.parts import PARTS, Parts
from yplus_study.io.outputs.products import AVERAGE, read_products
from yplus_study.io.outputs.run_folder import CONFIG, RESULT, SWEEP, RunFolder, runs_of
from yplus_study.measurement.kept_fit import as_used
from yplus_study.reporting.pages.html import images_in

Loaded = Result | CheckResult | MapResult | SurveyResult


@public
def load(folder: "str | os.PathLike[str]") -> Any:
    """Open a finished run, check, map, survey or sweep. Nothing is measured, and no input is read.

    A folder of an earlier release opens as far as its files allow. Asking for something that it
    lacks raises a `YPlusError` that says what is missing.

    Parameters
    ----------
    folder : path
        The folder that the command wrote.

    Returns
    -------
    Result, CheckResult, MapResult, SurveyResult or list
        What the Python function of the same measurement returns. A sweep gives a list of those, in
        the order of its runs. A run of it that has no result is left out, with a warning.
    """
    require(isinstance(folder, str | os.PathLike), f"load takes a folder, and not {folder!r}.")
    path = Path(expanded(folder))
    require(path.is_dir(), f"{path} is not a folder.")
    if not (path / SWEEP).exists():
        return _opened(RunFolder(path))
    runs = runs_of(path)
    for run in (run for run in runs if run.status != "finished"):
        warnings.warn(f"{run.path} has no result, and is left out.", YPlusWarning, stacklevel=3)
    return [_opened(run) for run in runs if run.status == "finished"]


def _opened(run: RunFolder) -> Loaded:
    reason = run.failure.get("message", f"It has no {RESULT}.")
    require(run.result, f"{run.path} holds no finished run. {reason}")
    command = run.provenance.get("command", "run")
    require(
        command not in ("stack", "simulate"),
        f"{run.path} is from yplus {command}, whose results are plain files. Open those "
        "themselves.",
    )
    try:
        return _result_in(run.path, command, _completed(run.result), _recipe_in(run))
    except YPlusError:
        raise
    except (ValueError, KeyError, zipfile.BadZipFile, EOFError) as error:
        raise YPlusError(f"A file of {run.path} is damaged: {error}") from None


def _recipe_in(run: RunFolder) -> Recipe:
    settings = {key: x for key, x in run.config.items() if key not in ("map", "survey")}
    try:
        return as_used(recipe_of(typed(OmegaConf.create(literal(settings)), RunConfig)), run.result)
    except OmegaConfBaseException as error:
        reason = str(error).splitlines()[0]
        raise YPlusError(f"{run.path / CONFIG} cannot be used: {reason}") from None


def _result_in(folder: Path, command: str, summary: dict[str, Any], recipe: Recipe) -> Loaded:
    parts = Parts.read(folder) if (folder / PARTS).exists() else None
    if command == "survey":
        names = "sightlines", "components", "models", "tiles", Path(AVERAGE).stem
        tables = {name: Table.read(folder / f"{name}.ecsv", encoding="utf-8") for name in names}
        return SurveyResult(Survey(recipe, tables, summary, parts), images_in(folder))
    whole = Result(summary, recipe, read_products(folder))
    if command == "map":
        return MapResult(whole, summary, read_map_products(folder, parts), images_in(folder))
    return CheckResult(whole, summary, images_in(folder)) if command == "check" else whole


def _completed(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a ``result.json`` with the keys that its release did not yet write, as unknown."""
    lists = "components", "features", "interlopers", "transitions", "models"
    unknown = (
        *("integral", "integral_err", "integral_upper_limit", "joint", "n_components"),
        *("y_plus_err_baseline", "y_plus_published", "reduced_chi2", "transitions_verdict"),
        *("helium_abundance", "helium_mass_fraction", "n_independent", "velocity_kms"),
    )
    line = dict.fromkeys(field.name for field in fields(LineFit))
    summary = {key: [] for key in lists} | dict.fromkeys(unknown) | summary
    if "y_plus_err_total" not in summary:
        parts = summary["y_plus_err"], summary["y_plus_err_baseline"] or 0.0
        summary["y_plus_err_total"] = parts[0] and math.hypot(*parts)
    return summary | {key: line | summary.get(key, {}) for key in ("hydrogen", "helium", "carbon")}
