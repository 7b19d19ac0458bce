"""Declaring a setting once, with its type, its default, its limits and its description.

A setting is a field of a pydantic dataclass::

    min_snr: float = setting(5.0, "The SNR that a line needs.", ge=4, le=1e6, key="catalog.min_snr")

Hydra's defaults, the reference in the manual and every check of one value follow from that. This
package needs no numpy, so that a mistake in a setting is refused at once.
"""

import dataclasses
import functools
import os
import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import pydantic
from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from yplus_study.core.errors import YPlusError, nearest

T = TypeVar("T")

#: No line pair is this far apart, so a larger offset was typed in m/s.
MAX_OFFSET_KMS = 5000.0
_CONFIG = ConfigDict(
    extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, arbitrary_types_allowed=True
)
#: A quantity is converted to the unit that goes with the end of its setting's name.
_UNITS = dict.fromkeys(("_kms", "_window", "_windows"), "km/s")
_UNITS |= {"_mhz": "MHz", "_arcmin": "arcmin", "_arcsec": "arcsec", "_deg": "deg"}


class InMemory:
    """An array, a table or some shapes that a Python caller gave in the place of a file.

    ``name`` is that of the argument, which messages use.
    """

    #: What stands for it in ``config.yaml``.
    TEXT = "(given in Python)"

    def __init__(self, value: Any, name: str) -> None:
        self.value, self.name = value, name


class FrozenDict(dict[str, Any]):
    """A mapping that leaves settings able to be the key of a dictionary."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def setting(
    default: Any,
    description: str,
    *,
    ge: float | None = None,
    le: float | None = None,
    key: str | None = None,
    only: tuple[str, ...] = (),
    needs: str | None = None,
    is_path: bool = False,
    after_catalog: bool = False,
) -> Any:
    """Declare a setting as a field of a `settings_class`.

    Parameters
    ----------
    default : object
        The value that applies when the user gives none. None means automatic, or not used.
    description : str
        Full sentences for the reference, in Markdown.
    ge, le : float, optional
        The least and the most that a number may be.
    key : str, optional
        The config key, if that is not the class's ``group`` and the field's name. The choice of a
        group, such as ``weighting=noise``, has the key ``weighting.name``.
    only : tuple of str
        The options of its group that use the setting. With any other option, it is refused.
    needs : str, optional
        ``KEY=VALUE``, or a ``KEY`` that must be set, without which the setting does nothing. That
        brings only a warning, because sweeps mix runs with and without it.
    is_path : bool
        Whether it names files, so that it must keep its meaning in another working folder.
    after_catalog : bool
        Whether it plays no part until the spectra have been cleaned and catalogued. A sweep over
        it then does that work only once.
    """
    usage: Any = {"key": key, "only": only, "needs": needs, "is_path": is_path}
    usage["after_catalog"] = after_catalog
    given: Any = {"default_factory": type(default)} if default == {} else {"default": default}
    return Field(**given, description=description, ge=ge, le=le, json_schema_extra=usage)


class Setting(NamedTuple):
    """One setting as it was declared. ``place`` is its key with any ``.name``, as in a config."""

    name: str
    info: FieldInfo
    place: str
    only: tuple[str, ...]
    needs: str | None
    is_path: bool
    after_catalog: bool

    @property
    def key(self) -> str:
        """The key as it is typed on the command line: ``weighting``, not ``weighting.name``."""
        return self.place.removesuffix(".name")

    @property
    def group(self) -> str:
        """The first part of the key."""
        return self.place.partition(".")[0]

    @property
    def choice(self) -> str:
        """The key whose value must be one of ``only``."""
        return "map.bins" if self.group == "map" else self.group

    @property
    def default(self) -> Any:
        return self.info.get_default(call_default_factory=True)

    def plain(self, value: Any) -> Any:
        """Turn a quantity, an array or a path that a caller has given into plain values."""
        if self.is_path:
            return _absolute(value)
        if self.info.annotation in (int, float, int | None, float | None):
            if isinstance(value, bool):
                raise YPlusError(f"{self.key} is {value}; give a number.")
            if value is None and self.info.annotation in (int, float):
                return self.default
        unit = next((unit for end, unit in _UNITS.items() if self.name.endswith(end)), "")
        return _in_unit(value, unit, self.key)

    def check(self, value: Any) -> None:
        """Refuse a value that the setting cannot have, whatever the other settings are."""
        kind: Any = Annotated[self.info.annotation, self.info]
        try:
            TypeAdapter(kind, config=_CONFIG).validate_python(self.plain(value))
        except ValidationError as error:
            raise YPlusError(_explained(error, self)) from None


@functools.cache
def settings_in(holder: Any) -> dict[str, Setting]:
    """Return the settings of a `settings_class`, by the names of their fields."""
    found = {}
    for name, info in holder.__pydantic_fields__.items():
        if usage := dict(info.json_schema_extra or {}):
            place = usage.pop("key") or f"{holder.group}.{name}"
            found[name] = Setting(name, info, place, **usage)
    return found


@typing.dataclass_transform(frozen_default=True, kw_only_default=True)
def settings_class(plain: type[T]) -> type[T]:
    """Make a frozen pydantic dataclass whose mistakes raise `YPlusError` and name the key."""
    made: Any = pydantic.dataclasses.dataclass(plain, frozen=True, kw_only=True, config=_CONFIG)
    validate, declared = made.__init__, settings_in(made)
    names = [field.name for field in dataclasses.fields(made)]

    @functools.wraps(validate)
    def initialise(self: T, **values: Any) -> None:
        for name, value in values.items():
            if name in declared:
                values[name] = declared[name].plain(value)
            elif name not in names:
                raise YPlusError(no_such_setting(name, names))
        try:
            validate(self, **values)
        except ValidationError as error:
            where = error.errors()[0]["loc"]
            raise YPlusError(_explained(error, declared.get(str(*where[:1])))) from None

    made.__init__ = initialise
    return typing.cast(type[T], made)


def no_such_setting(key: str, known: Sequence[str]) -> str:
    """Return the message for a key that is no setting, with the nearest one that is."""
    close = "hydra.run.dir" if key.startswith("out") else nearest(key, known)
    hint = f"Did you mean {close}?" if close else "Add --cfg job to the command to list them all."
    return f"There is no setting {key}. {hint}"


def _explained(error: ValidationError, declared: Setting | None) -> str:
    """Put the first of pydantic's findings into a sentence that names the key."""
    found = error.errors()[0]
    cause = found.get("ctx", {}).get("error")
    if isinstance(cause, YPlusError) or declared is None:
        return str(cause or error)
    limits = [
        getattr(x, end) for x in declared.info.metadata for end in ("ge", "le") if hasattr(x, end)
    ]
    if found["type"] in ("is_instance_of", "sequence_str") and "Sequence" in str(found):
        reason = (
            "it takes a list. Quote that on the command line, as in 'windows.helium=[-135,-110]'"
        )
    elif found["type"].startswith("int_"):
        reason = "it must be a whole number"
    elif found["type"] == "dict_type":
        reason = "it takes names, each with its value"
    elif found["type"] in ("greater_than_equal", "less_than_equal") and limits:
        reason = "it must be from {:g} to {:g}".format(*limits)
    else:
        reason = str(
            cause
            or found["msg"]
            .replace("Input should", "it must")
            .replace("Value ", "it ")
            .replace("String ", "it ")
        )
    is_entry = any(isinstance(step, int) for step in found["loc"])
    subject = f"An entry of {declared.key}" if is_entry else declared.key
    return f"{subject} is {show(found['input'])}; {reason}."


def _in_unit(value: Any, unit: str, key: str) -> Any:
    if hasattr(value, "to_value"):
        try:
            value = value.to_value(unit, equivalencies=[])
        except ValueError:
            wanted = f"convertible to {unit}" if unit else "a plain number"
            raise YPlusError(f"{key} is in {value.unit}; it must be {wanted}.") from None
    if isinstance(value, Mapping):
        return {name: _in_unit(item, unit, key) for name, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | Iterator):
        return tuple(_in_unit(item, unit, key) for item in value)
    return value


def _absolute(path: Any) -> Any:
    """Make a path, or each of several, mean the same from any working folder."""
    if isinstance(path, Mapping):
        return {name: _absolute(item) for name, item in path.items()}
    if isinstance(path, list | tuple):
        return tuple(_absolute(item) for item in path if item)
    if not isinstance(path, str | int | float | os.PathLike) or path in ("", InMemory.TEXT):
        return path
    return str(Path(expanded(path)).absolute())


def expanded(path: Any) -> str:
    """Return a path as text, with ``~`` as the home folder."""
    return os.path.expanduser(str(path))  # noqa: PTH111


def one_of(*choices: str) -> AfterValidator:
    """Annotate a setting that is one of some words."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and value not in choices:
            raise ValueError(f"choose one of {', '.join(choices)}")
        return value

    return AfterValidator(check)


def _rising_pair(edges: Sequence[float]) -> Sequence[float]:
    if len(edges) != 2 or not edges[0] < edges[1]:
        raise ValueError("it must be [low,high], with low < high")
    return edges


def _near_hydrogen(edges: Sequence[float]) -> Sequence[float]:
    if max(map(abs, edges)) > MAX_OFFSET_KMS:
        raise ValueError(f"it reaches beyond {MAX_OFFSET_KMS:g} km/s. Give it in km/s, not m/s")
    return edges


#: A list that has at least one entry.
Several = Annotated[Sequence[T], Field(min_length=1)]
#: A range of velocities or frequencies, as [low, high].
Range = Annotated[Sequence[float], AfterValidator(_rising_pair)]
#: A range of velocities around the hydrogen centroid, in km/s.
Window = Annotated[Range, AfterValidator(_near_hydrogen)]
#: A file or, from Python, what a file would hold.
Input = str | InMemory | None


def as_config(value: Any) -> Any:
    """Return a value as a config holds it, which is in lists and plain mappings."""
    if isinstance(value, InMemory) or callable(value):
        return InMemory.TEXT
    if isinstance(value, Mapping):
        return {key: as_config(item) for key, item in value.items()}
    return [*map(as_config, value)] if isinstance(value, tuple | list) else value


def show(value: Any) -> str:
    """Write a value as it is typed on the command line."""
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(show, value)) + "]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of a nested mapping, under keys as they are typed on the command line."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        elif prefix == "labels.":
            yield f"{key}.label", value
        else:
            yield (prefix[:-1] if key == "name" and prefix else f"{prefix}{key}"), value


def literal(value: Any) -> Any:
    """Escape ``${`` in resolved text, so that OmegaConf does not take it for an interpolation."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    return value.replace("${", "\\${") if isinstance(value, str) else value
