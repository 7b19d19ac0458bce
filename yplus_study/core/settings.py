"""Declaring a setting once, with its type, default, check and description.

A setting is a field of a dataclass::

    baseline_order: int = setting(5, "Order of the polynomial.", whole(0, 15), key="baseline.order")

The Hydra schema, the checks on a config and the tables of ``docs/configuration.md`` are all made
from such fields. This module needs no numpy, so that a mistake in a config is refused at once.
"""

import copy
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import IDLE_SETTING
from yplus_study.core.notices import Notice

T = TypeVar("T")
#: Takes a setting's key and value. Returns the value in its standard form, or raises `YPlusError`.
Check = Callable[[str, Any], Any]
#: A range of velocities, as [low, high] in km/s.
Window = Sequence[float]


class NotGiven:
    """A default number that can be told from the same number given on purpose."""

    #: What stands for it in a config.
    in_config: str | None = None


class UsualRatio(NotGiven, float):
    """A number that was not given. In a config it is ``null``."""


class UsualWindows(NotGiven, tuple[Any, ...]):
    """A window, or several, that was not given and may follow the data. A config has ``null``."""


class UsualCount(NotGiven, int):
    """A count that was not given. In a config it is ``auto``, since ``null`` means no limit."""

    in_config = "auto"


@dataclass(frozen=True)
class Setting:
    """What is known about a setting besides its type and default. See `setting`."""

    description: str
    check: Check | None = None
    key: str | None = None
    only: tuple[str, ...] = ()
    needs: str | None = None
    is_path: bool = False
    after_catalog: bool = False
    null_means: Mapping[str, Any] | None = None


def setting(
    default: Any,
    description: str,
    check: Check | None = None,
    *,
    key: str | None = None,
    only: tuple[str, ...] = (),
    needs: str | None = None,
    is_path: bool = False,
    after_catalog: bool = False,
    null_means: Mapping[str, Any] | None = None,
) -> Any:
    """Declare a setting as a field of a dataclass.

    Parameters
    ----------
    default : object
        The value that applies when the user gives none.
    description : str
        Full sentences for the reference, in Markdown.
    check : callable, optional
        Such as `between`, `whole` or `one_of`. It is not applied to None.
    key : str, optional
        The config key. By default it is the field's own place in the config. The choice of a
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
    null_means : dict, optional
        The other attributes that ``null`` sets, if a config gives it in place of this one.
    """
    uses = only, needs, is_path, after_catalog, null_means
    metadata = {"setting": Setting(description, check, key, *uses)}
    if isinstance(default, list | dict):
        return dataclasses.field(default_factory=lambda: copy.deepcopy(default), metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Declared:
    """One setting as it was declared: its dataclass field, and its place in the config."""

    field: "dataclasses.Field[Any]"
    path: tuple[str, ...]

    @property
    def setting(self) -> Setting:
        found: Setting = self.field.metadata["setting"]
        return found

    @property
    def key(self) -> str:
        """The key as it is typed on the command line: ``weighting``, not ``weighting.name``."""
        return ".".join(self.path).removesuffix(".name")

    @property
    def default(self) -> Any:
        """The default, as a config holds it."""
        if isinstance(self.field.default, NotGiven):
            return self.field.default.in_config
        factory = self.field.default_factory
        return factory() if callable(factory) else self.field.default

    @property
    def choice(self) -> str:
        """The key whose value must be one of `Setting.only`."""
        return "map.bins" if self.path[0] == "map" else self.path[0]

    @property
    def may_be_null(self) -> bool:
        """Whether a config may give it as ``null``, whatever its type is."""
        return self.default is None or self.setting.null_means is not None

    def is_changed(self, value: Any) -> bool:
        """Whether a value is not the default."""
        # The config of an earlier release has the usual number where ours has null.
        usual = as_lists(self.default), as_lists(self.field.default)
        return not isinstance(value, NotGiven) and as_lists(value) not in usual

    def checked(self, value: Any) -> Any:
        """Return the value in its standard form, or raise `YPlusError`."""
        if (
            isinstance(value, str)
            and isinstance(self.field.default, NotGiven)
            and value == self.default
        ):
            return self.field.default
        if isinstance(self.field.default, UsualWindows) and (
            value is None or isinstance(value, NotGiven)
        ):
            return self.field.default
        if value is None and (self.may_be_null or "None" in str(self.field.type)):
            return None
        value = self._without_units(value)
        return self.setting.check(self.key, value) if self.setting.check else value

    def _without_units(self, value: Any) -> Any:
        """Convert astropy's quantities to the unit that the setting's name ends in."""
        if isinstance(value, list | tuple | Iterator):
            items = [self._without_units(item) for item in value]
            return items if isinstance(value, list) else tuple(items)
        if not hasattr(value, "to_value"):
            return value
        name = self.field.name
        unit = "km/s" if name.endswith(("_kms", "_window", "_windows")) else ""
        unit = next(
            (
                suffix
                for suffix in ("MHz", "arcmin", "arcsec", "deg")
                if name.endswith(suffix.lower())
            ),
            unit,
        )
        try:
            return value.to_value(unit, equivalencies=[]) * 1.0
        except ValueError:
            wanted = f"convertible to {unit}" if unit else "a plain number"
            raise YPlusError(f"{self.key} is in {value.unit}; it must be {wanted}.") from None


def declared_in(holder: Any, prefix: tuple[str, ...] = ()) -> Iterator[Declared]:
    """Yield every setting of a dataclass, and of the dataclasses inside it."""
    for field in dataclasses.fields(holder):
        if "setting" in field.metadata:
            key = field.metadata["setting"].key
            yield Declared(field, tuple(key.split(".")) if key else (*prefix, field.name))
        elif dataclasses.is_dataclass(field.type):
            yield from declared_in(field.type, (*prefix, field.name))


def values_in(holder: Any, prefix: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return the settings of a dataclass that holds no others, under their config keys."""
    return {found.key: getattr(holder, found.field.name) for found in declared_in(holder, prefix)}


def idle_notices(settings: Iterable[Declared], values: Mapping[str, Any]) -> list[Notice]:
    """Name each setting that was changed, but does nothing with the others' ``values``."""
    notices = []
    for declared in settings:
        if not declared.is_changed(values[declared.key]):
            continue
        only, needed = declared.setting.only, declared.setting.needs
        key, _, wanted = (needed or "").partition("=")
        if only and values[declared.choice] not in only:
            notices.append(IDLE_SETTING(key=declared.key, needs=f"{declared.choice}={only[0]}"))
        elif needed and not (values[key] == wanted if wanted else values[key]):
            notices.append(IDLE_SETTING(key=declared.key, needs=needed))
    return notices


def as_lists(value: Any) -> Any:
    """Turn tuples into lists, as a config holds them."""
    return [as_lists(item) for item in value] if isinstance(value, tuple | list) else value


def one_of(*choices: str) -> Check:
    """A check that the value is one of the choices."""

    def check(key: str, value: T) -> T:
        require(
            isinstance(value, str) and value in choices,
            f"{key} is {value!r}; choose one of {', '.join(choices)}.",
        )
        return value

    return check


def between(low: float, high: float) -> Check:
    """A check that the value is a number from ``low`` to ``high``. NaN is refused."""

    def check(key: str, value: Any) -> Any:
        try:
            inside = bool(low <= value <= high)
        except (TypeError, ValueError):
            inside = False
        require(inside, f"{key} is {value}; it must be from {low:g} to {high:g}.")
        return value

    return check


def whole(low: float, high: float) -> Check:
    """A check that the value is a whole number from ``low`` to ``high``."""

    def check(key: str, value: Any) -> Any:
        require(isinstance(value, Integral), f"{key} is {value!r}; give a whole number.")
        return between(low, high)(key, value)

    return check


def each(check_item: Check, *, length: int | None = None) -> Check:
    """A check of every entry of a list. The list must have ``length`` entries, or at least one."""

    def check(key: str, values: Any) -> tuple[Any, ...]:
        require(hasattr(values, "__len__") and not isinstance(values, str), f"{key} takes a list.")
        require(len(values), f"{key} is empty.")
        require(length in (None, len(values)), f"{key} takes {length} values, not {len(values)}.")
        return tuple(check_item(f"Each entry of {key}", value) for value in values)

    return check


def window(limit_kms: float = math.inf) -> Check:
    """A check that the value is a `Window` that reaches no further than ``limit_kms``."""

    def check(key: str, value: Any) -> Window:
        try:
            low, high = map(float, value)
        except (TypeError, ValueError):
            raise YPlusError(f"{key} must be [low,high] in km/s, not {value}.") from None
        shown = show_window((low, high))
        require(
            math.isfinite(high - low) and low < high,
            f"{key} is {shown}; a window is [low,high] in km/s, with low < high.",
        )
        require(
            max(-low, high) <= limit_kms,
            f"{key} {shown} reaches beyond {limit_kms:g} km/s. Give it in km/s, not m/s.",
        )
        return low, high

    return check


def channel_or_range(key: str, value: Any) -> tuple[int, int]:
    """Check that the value is a channel's number, or the [first, last] of a range of them."""
    pair = [value, value] if isinstance(value, Integral) else value
    ends = each(whole(0, 1e9), length=2)(key, pair)
    require(ends[0] <= ends[1], f"{key} is {value}; give a channel, or [first,last], from 0.")
    return int(ends[0]), int(ends[1])


def boolean(key: str, value: Any) -> bool:
    """Check that the value is true or false."""
    require(str(value) in ("True", "False", "1", "0"), f"{key} is {value!r}; give true or false.")
    return bool(value)


def show_window(edges: Window) -> str:
    """Write a window as it is typed on the command line."""
    return "[" + ",".join(f"{edge:g}" for edge in edges) + "]"


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys as they are typed on the command line: ``weighting``, not ``weighting.name``."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        elif prefix == "labels.":
            yield f"{key}.label", value
        else:
            yield (prefix[:-1] if key == "name" and prefix else f"{prefix}{key}"), value
