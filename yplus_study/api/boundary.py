"""What every public function does on the way in and out: check, warn, and name the cause."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from numba.core import event
from threadpoolctl import threadpool_limits

from yplus_study.core.errors import YPlusError, YPlusWarning, require
from yplus_study.core.interrupts import interruptible
from yplus_study.core.kernels import cache_folder
from yplus_study.core.spectra import Spectra
from yplus_study.io.spectra.read import has_spectral_axis
from yplus_study.io.terminal import warn
from yplus_study.settings.declaring import InMemory
from yplus_study.settings.model import SETTINGS, Settings
from yplus_study.settings.recipe import Recipe
from yplus_study.settings.study import groups, option_of

P = ParamSpec("P")
R = TypeVar("R")
#: The setting that each argument of `measure` stands for, and the catalogues that three ask for.
_PLAIN_ARGUMENTS = {
    "gas": "field.gas",
    "aperture_arcsec": "catalog.aperture_arcsec",
    "controls": "catalog.controls",
    "cache_dir": "cache_dir",
}
_CATALOGS = {"catalog": "table", "align_on": "tracer", "sources": "sources"}
_INPUTS = {"region": "field.path", "hii_regions": "field.hii_regions", "weights": "weighting.path"}
_INPUTS |= dict.fromkeys(_CATALOGS, "catalog.path")
#: The modules whose kernels this process has compiled, and how many a usual run needs.
_compiled: set[str] = set()
_USUAL_PARTS = 10


@functools.cache
def _announce() -> None:
    """Say that the kernels are being compiled, unless that has been said."""
    when = "on the first run only"
    if cache_folder() is None:
        when = "on every run, until NUMBA_CACHE_DIR names a folder that can be written"
    warn(f"Compiling the kernels takes under a minute, {when}.", "Note")


class _Notice(event.Listener):
    """Tells of each kernel, but not of the functions that are compiled as parts of it."""

    depth = 0

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__
        if not _Notice.depth and module.startswith("yplus_study") and module not in _compiled:
            _announce()
            _compiled.add(module)
            stage = module.split(".")[-2]
            stage = {"field": "maps of the lines", "calibrated": "fitting"}.get(stage, stage)
            warn(f"{stage}, part {len(_compiled)} of about {_USUAL_PARTS}.", "Compiling")
        _Notice.depth += 1

    def on_end(self, happening: Any) -> None:
        _Notice.depth -= 1


@contextmanager
def computing() -> Iterator[None]:
    """Announce any compiling of kernels inside the block, and let Ctrl-C end the block cleanly."""
    announcing = event.install_listener("numba:compile", _Notice())
    # If numba is interrupted, it may never compile again, and a notebook's process must go on.
    # Our matrices are so small that more threads only slow them down.
    with interruptible("numba."), announcing, threadpool_limits(1, "blas"):
        yield


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Raise `YPlusError` for a file that fails, and pass the result's ``warnings`` to Python."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> R:
        try:
            with computing():
                result = function(*arguments, **options)
        except OSError as error:
            raise YPlusError(str(error)) from error
        for text in getattr(result, "warnings", ()):
            warnings.warn(text, YPlusWarning, stacklevel=2)
        return result

    return call


def settings_from(command: str, arguments: Mapping[str, Any], group: str = "") -> Settings:
    """Return the checked settings that the ``arguments`` of a public function stand for.

    Any argument that has the name of a setting of the ``group`` is that setting.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    recipe, more = given.get("recipe", Recipe()), given.get("settings", {})
    require(
        isinstance(recipe, Recipe),
        "The second argument is a Recipe. For arrays: measure(intensity, velocity_kms=...).",
    )
    require(isinstance(more, Mapping), "settings takes keys of the command and their values.")
    values = {"cache_dir": None} | {
        f"{group}.{x}": given[x] for x in given if f"{group}.{x}" in SETTINGS
    }
    values |= {key: given[name] for name, key in _PLAIN_ARGUMENTS.items() if name in given}
    values |= {key: path_or_object(given[x], x) for x, key in _INPUTS.items() if x in given}
    if "data" in given:
        values["data.path"] = _data_in(given["data"], given.get("velocity_kms"))
    if "region" in given:
        values["field"] = "file"
    if isinstance(values.get("weighting.path"), str):
        values["weighting"] = "map"
    kinds = [kind for name, kind in _CATALOGS.items() if name in given]
    require(len(kinds) < 2, "Give only one of catalog, align_on and sources.")
    require(
        "sources" in given or not (given.get("aperture_arcsec") or given.get("controls")),
        "aperture_arcsec and controls need sources.",
    )
    if kinds:
        values["catalog"] = kinds[0]
    settings = Settings(command=command, recipe=recipe).changed(values)
    for name, option in more.items():
        if name in groups():
            is_a_file = isinstance(option, str) and option in groups()[name] and name in SETTINGS
            chosen = (
                {k: x for k, x in option_of(name, option).items() if x is not None}
                if is_a_file
                else option
            )
            settings = settings.changed({name: chosen})
    settings = settings.changed({key: x for key, x in more.items() if key not in groups()})
    settings.check()
    return settings


def path_or_object(given: Any, name: str) -> str | InMemory:
    """Return an argument as the value of a setting that names a file."""
    return os.fspath(given) if isinstance(given, str | os.PathLike) else InMemory(given, name)


def _data_in(data: Any, velocity_kms: Any) -> Any:
    """Return the paths of some data, or else the spectra or the cube that a caller holds."""
    is_object = isinstance(data, Spectra) or has_spectral_axis(data)
    if velocity_kms is not None:
        require(
            not is_object,
            "velocity_kms is only for an array. These data have their own velocities.",
        )
        return InMemory(Spectra.from_arrays(velocity_kms, data), "data")
    paths = data if isinstance(data, list | tuple) else [data]
    require(
        is_object or (paths and all(isinstance(path, str | os.PathLike) for path in paths)),
        "Give a path, a list of paths or a SpectralCube. An array needs its velocities: "
        "measure(array, velocity_kms=...).",
    )
    return InMemory(data, "data") if is_object else data
