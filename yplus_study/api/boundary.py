"""What every public function does on the way in and out: check, warn, and name the cause."""

import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from numba.core import event

from yplus_study.core.errors import YPlusError, YPlusWarning, require
from yplus_study.core.kernels.cache import cache_folder
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import declared_in
from yplus_study.reporting.terminal import warn

P = ParamSpec("P")
R = TypeVar("R")
C = TypeVar("C")
#: The modules whose kernels this process has compiled, and how many a usual run needs.
_compiled: set[str] = set()
_USUAL_PARTS = 9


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
            stage = module.split(".")[-2].replace("field", "maps of the lines")
            warn(f"{stage}, part {len(_compiled)} of about {_USUAL_PARTS}.", "Compiling")
        _Notice.depth += 1

    def on_end(self, happening: Any) -> None:
        _Notice.depth -= 1


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, and show the progress, if kernels have to be compiled inside the block."""
    with event.install_listener("numba:compile", _Notice()):
        yield


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Raise `YPlusError` for a file that fails, and pass the result's ``warnings`` to Python."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> R:
        try:
            with announcing_compilation():
                result = function(*arguments, **options)
        except OSError as error:
            raise YPlusError(str(error)) from error
        for text in getattr(result, "warnings", ()):
            warnings.warn(text, YPlusWarning, stacklevel=2)
        return result

    return call


def recipe_or_default(recipe: Any) -> Recipe:
    """Return the recipe that a caller gave, or the default one."""
    require(
        recipe is None or isinstance(recipe, Recipe),
        "The second argument is a Recipe. For arrays: measure(intensity, velocity_kms=...).",
    )
    return recipe or Recipe()


def checked(config: C, group: str) -> C:
    """Check a group of settings as the command does, and put them in their standard form."""
    for declared in declared_in(type(config), (group,)):
        holder = functools.reduce(getattr, declared.path[1:-1], config)
        setattr(holder, declared.field.name, declared.checked(getattr(holder, declared.field.name)))
    return config
