"""The lines of the calibrated fit, their parameters, and the priors on those.

Each hydrogen component is a Voigt profile with a slight skew, and the first also has a broader
wing. Each has its helium, which is narrower by the difference of their thermal widths, and
its carbon. An interloper is a scaled and shifted copy of all the lines. Velocities
are in km/s, and intensities in units of about the hydrogen peak. ``docs/method.md`` has more.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import GAUSSIAN_AREA, FloatArray
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.features import STEP, Feature, log_widths, step_shape
from yplus_study.fitting.voigt import Lines
from yplus_study.spatial.findings import GAS_SPREAD, OtherGas

#: The value of each parameter, by name.
Values = dict[str, Any]

#: ΔV_H² − ΔV_He² = (1 / 1.008 − 1 / 4.003) × 21.4² T_e / 10⁴ K, here for 8,500 K. The H II
#: regions of the Galaxy have 5,000 to 12,000 K.
THERMAL_DIFFERENCE_KMS = 17.0
#: A line that is purely thermal has this share of its variance in that difference.
_THERMAL_LIMIT = 0.748
#: Carbon comes from cold gas, and is 4 to 10 km/s wide.
_CARBON_FWHM_KMS = 6.5
#: Sulphur and heavier atoms come from the same gas, and lie this far from carbon.
_SULPHUR_FROM_CARBON_KMS = -8.57
#: How far the y+ of two components may differ. Most Galactic gas has 0.03 to 0.10.
Y_PLUS_SPREAD = 0.03
#: Hydrogen within this many nominal widths of helium or carbon cannot be told from them.
KEEP_OFF = 0.9
#: From place to place in a field, widespread gas varies by about this many km/s in its velocity,
#: and by this share in its width.
_GAS_SPREAD_KMS, _GAS_WIDTH_SPREAD = 7.0, 0.2
#: The width of one spiral arm is expected within this share of the usual one.
_ARM_WIDTH_SPREAD = 0.15
#: A y+ that is known from elsewhere is taken as at least this, the usual one of H II regions.
_USUAL_Y_PLUS = 0.075
#: The Gaussian part of hydrogen is at least this share of the nominal width: 11 km/s by default.
_NARROWEST_SHARE = 0.4
_FEATURE_KEYS = ("size", "centre", "width")
#: The spread of a parameter that is held.
_PINNED = 1e-6
#: A step along the imaginary axis gives a derivative that is exact to rounding.
_STEP = 1e-20


class Parameter(NamedTuple):
    """The mean and the width of a Gaussian prior, and the bounds. A fit starts at the mean."""

    mean: float
    spread: float = math.inf
    low: float = -math.inf
    high: float = math.inf


class InterloperPrior(NamedTuple):
    """An interloper in the fit: its offset, and the prior on its area relative to hydrogen's."""

    name: str
    offset_kms: float
    ratio: float
    ratio_spread: float

    def times(self, factor: float) -> "InterloperPrior":
        """Return the prior of a line that is stronger by a factor."""
        return self._replace(ratio=factor * self.ratio, ratio_spread=factor * self.ratio_spread)


class Zone(NamedTuple):
    """The range in which a further component may lie, in km/s from the first.

    If the field has shown gas there, ``expected`` describes it, with its area as a share of the
    first component's. Such a component is always in the model, and its area may fall to zero.
    """

    low: float
    high: float
    expected: OtherGas | None = None


def is_on_helium(centre_kms: float, recipe: Recipe) -> bool:
    """Whether hydrogen at this offset from the main line would be taken for its helium."""
    return abs(centre_kms - recipe.helium_offset_kms) < KEEP_OFF * recipe.nominal_fwhm_kms


@dataclass(frozen=True)
class LineModel:
    """The lines that are fitted to an average whose hydrogen is about ``fwhm_kms`` wide.

    ``zones`` holds the range in which each component after the first may lie. Helium is expected
    to be wider than its temperature makes it by a factor of e^``helium_widening``. ``known_y_plus``
    is that of `FitInput`. Carbon is expected ``carbon_shift_kms`` from its nominal place, and
    helium's place is in doubt by ``offset_doubt_kms``. ``pinned`` holds parameters at given values.
    """

    recipe: Recipe
    fwhm_kms: float
    has_carbon: bool
    interlopers: Sequence[InterloperPrior] = ()
    zones: tuple[Zone, ...] = ()
    helium_widening: float = 0.0
    known_y_plus: float | None = None
    features: tuple[Feature, ...] = ()
    carbon_shift_kms: float = 0.0
    offset_doubt_kms: float = 0.0
    pinned: tuple[tuple[str, float], ...] = ()

    @property
    def n_components(self) -> int:
        return 1 + len(self.zones)

    @property
    def expected(self) -> list[int]:
        """The numbers of the components that the field has led us to expect."""
        return [n for n, zone in enumerate(self.zones, 1) if zone.expected]

    @property
    def has_sulphur(self) -> bool:
        """Whether the first component has sulphur beside its carbon, at a share of its area."""
        return self.has_carbon and self.recipe.is_helium

    @property
    def is_thermal(self) -> bool:
        """Whether helium's width follows from physics, and not from a ratio."""
        return self.recipe.is_helium and not self.recipe.has_width_ratio

    def with_component(self, zone: Zone) -> "LineModel":
        return replace(self, zones=(*self.zones, zone))

    def without_component(self, n: int, values: Values) -> tuple["LineModel", Values]:
        """Return the model and its values with one component fewer. The last takes its number."""
        last, zones = self.n_components - 1, list(self.zones)
        zones[n - 1] = zones[-1]
        moved = {
            name.removesuffix(str(last)) + str(n): value
            for name, value in values.items()
            if name.endswith(f"_{last}") and not name.startswith(("interloper", "feature"))
        }
        return replace(self, zones=tuple(zones[:-1])), values | moved

    def without_feature(self, k: int, values: Values) -> tuple["LineModel", Values]:
        """Do as `without_component` does, for one of the features."""
        last, features = len(self.features) - 1, list(self.features)
        features[k] = features[-1]
        moved = {f"feature_{key}_{k}": values[f"feature_{key}_{last}"] for key in _FEATURE_KEYS}
        return replace(self, features=tuple(features[:-1])), values | moved

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter. Widths, the temperature and the areas of components are logarithms.

        The area of an expected component is not, so that it can vanish.

        The priors keep a shape defined while its line is too faint to define it.
        """
        recipe, fwhm, nominal = self.recipe, self.fwhm_kms, self.recipe.nominal_fwhm_kms
        width, usual = math.log(fwhm), math.log(nominal)
        # A narrower line is no ionised gas, and is left to the features.
        least = usual + (math.log(_NARROWEST_SHARE) if recipe.is_helium else -1.5)
        found = {
            "area": Parameter(GAUSSIAN_AREA * fwhm),
            "centre": Parameter(0.0, nominal),
            "width": Parameter(width, 1.0, min(least, width - 0.7), width + 2),
            "lorentzian": Parameter(0.0, 0.12 * fwhm, -0.3 * fwhm, 3 * fwhm),
            "skew": Parameter(0.0, 0.015),
            "wing_share": Parameter(0.05, 0.3, -0.6, 0.95),
            "wing_offset": Parameter(0.0, 0.3 * fwhm),
            "wing_width": Parameter(math.log(1.8), 0.2, -0.5, 1.7),
            "y_plus": Parameter(0.05),
        } | self._helium_parameters()
        if self.known_y_plus is not None:
            found["y_plus"] = Parameter(
                float(np.fmax(self.known_y_plus, _USUAL_Y_PLUS)), Y_PLUS_SPREAD
            )
        if self.has_carbon:
            carbon = math.log(_CARBON_FWHM_KMS if recipe.is_helium else 0.3 * fwhm)
            found["carbon"] = Parameter(0.0)
            place = (recipe.carbon_offset_kms or 0.0) + self.carbon_shift_kms
            found["carbon_centre"] = Parameter(place, 0.1 * nominal)
            found["carbon_width"] = Parameter(carbon, 0.35, carbon - 2, carbon + 1.5)
        if self.has_sulphur:
            found["sulphur"] = Parameter(0.05, 0.08)
        # The spectra were not aligned on the other components, which smears those out a little.
        for n, (low, high, gas) in enumerate(self.zones, 1):
            found[f"area_{n}"] = Parameter(math.log(0.2), 1.5, -9, 4)
            found[f"centre_{n}"] = Parameter(0.0, 4 * nominal, low, high)
            found[f"width_{n}"] = Parameter(usual + 0.18, 0.4, least, usual + 1.5)
            if self.known_y_plus is not None:
                # One broad Gaussian for several arms would have a tail on helium that they lack.
                found[f"width_{n}"] = found[f"width_{n}"]._replace(spread=_ARM_WIDTH_SPREAD)
            if gas:
                own = math.log(gas.fwhm_kms)
                found[f"area_{n}"] = Parameter(gas.area, GAS_SPREAD * gas.area)
                found[f"centre_{n}"] = Parameter(gas.centre_kms, _GAS_SPREAD_KMS)
                found[f"width_{n}"] = Parameter(own, _GAS_WIDTH_SPREAD)
            found[f"lorentzian_{n}"] = Parameter(0.0, 0.05 * nominal)
            found[f"skew_{n}"] = found["skew"]
            found[f"y_plus_{n}"] = Parameter(0.0, Y_PLUS_SPREAD)
            if self.has_carbon:
                found[f"carbon_{n}"] = Parameter(0.0, 0.02)
                found[f"carbon_width_{n}"] = found["carbon_width"]
        for n, interloper in enumerate(self.interlopers):
            found[f"interloper_{n}"] = Parameter(interloper.ratio, interloper.ratio_spread)
            if self.has_carbon:
                # Carbon is far from LTE, so its higher orders need not follow hydrogen's.
                spread = 2 * math.hypot(interloper.ratio, interloper.ratio_spread)
                found[f"interloper_carbon_{n}"] = Parameter(interloper.ratio, spread)
        for k, (kind, size, centre, own) in enumerate(self.features):
            found[f"feature_size_{k}"] = Parameter(size, 2 * abs(size))
            found[f"feature_centre_{k}"] = Parameter(centre, max(own / 3, 2.0))
            found[f"feature_width_{k}"] = Parameter(math.log(own), 0.5, *log_widths(kind))
        return found | {name: Parameter(value, _PINNED) for name, value in self.pinned}

    def _helium_parameters(self) -> dict[str, Parameter]:
        recipe = self.recipe
        # Helium is in the same gas as hydrogen. Another pair of lines is less well known.
        slack = math.hypot(1.0, self.offset_doubt_kms) if recipe.is_helium else 0.07 * self.fwhm_kms
        found = {"helium_centre": Parameter(recipe.helium_offset_kms, slack)}
        if self.is_thermal:
            # The ionised zones of the two need not be the same, so neither need their turbulence.
            found["helium_width"] = Parameter(self.helium_widening, 0.125, -1.2, 1.0)
            # Nor need their density, which sets the Lorentzian.
            found["helium_lorentzian"] = Parameter(1.0, 0.07)
            found["temperature"] = Parameter(0.0, 0.35, -3.0, 2.0)
        else:
            ratio = math.log(recipe.helium_width_ratio) if recipe.has_width_ratio else 0.0
            found["helium_width"] = Parameter(ratio, 0.2, ratio - 1.5, ratio + 1.0)
        return found

    def stepped(self, values: Values) -> Values:
        """Give each parameter an imaginary step of its own, so that derivatives follow from values.

        What is computed from the result has a last axis of parameters, which `split` takes apart.
        """
        point = np.array([values[name] for name in self.parameters])
        return dict(
            zip(self.parameters, point[:, None] + 1j * _STEP * np.eye(len(point)), strict=True)
        )

    def component(self, values: Values, n: int) -> Values:
        """The area, centre, widths, skew, y+ and relative carbon of component n, from 0."""
        if n == 0:
            names = "area", "centre", "lorentzian", "skew", "y_plus", "carbon"
            own = {name: values.get(name) for name in names}
            return own | {"fwhm": np.exp(values["width"])}
        share = values[f"area_{n}"]
        return {
            "area": values["area"] * (share if n in self.expected else np.exp(share)),
            "centre": values[f"centre_{n}"],
            "fwhm": np.exp(values[f"width_{n}"]),
            "lorentzian": values["lorentzian"] + values[f"lorentzian_{n}"],
            "skew": values[f"skew_{n}"],
            "y_plus": values["y_plus"] + values[f"y_plus_{n}"],
            "carbon": values["carbon"] + values[f"carbon_{n}"] if self.has_carbon else None,
        }

    @cached_property
    def owners(self) -> tuple[tuple[str, int], ...]:
        """What each row of `lines` is, and the number of its component or interloper."""
        terms = [0, *range(self.n_components)]
        owners = [(kind, n) for kind in ("hydrogen", "helium") for n in terms]
        owners += [("interloper", n) for n in range(len(self.interlopers)) for _ in 2 * terms]
        owners += [("carbon", n) for n in range(self.n_components)] * self.has_carbon
        owners += [("interloper", n) for n in range(len(self.interlopers))] * self.has_carbon
        owners += [("sulphur", 0)] * self.has_sulphur
        lines = (k for k, feature in enumerate(self.features) if feature.kind != STEP)
        return (*owners, *(("feature", k) for k in lines))

    def rows(self, kind: str, n: int | None = None) -> list[int]:
        """The rows of `lines` of one kind, for one component or interloper, or for all."""
        return [
            i for i, owner in enumerate(self.owners) if owner[0] == kind and n in (None, owner[1])
        ]

    def lines(self, values: Values) -> Lines:
        """Every line of the model, in the order of `owners`."""
        parts = [self.component(values, n) for n in range(self.n_components)]
        area, centre, fwhm, lorentzian, skew, y_plus = (
            np.array([part[key] for part in (parts[0], *parts)])
            for key in ("area", "centre", "fwhm", "lorentzian", "skew", "y_plus")
        )
        # The first component's core, and then its wing.
        area[0] *= 1 - values["wing_share"]
        area[1] *= values["wing_share"]
        centre[1] += values["wing_offset"]
        fwhm[1] *= np.exp(values["wing_width"])
        narrowing = np.exp(values["helium_width"])
        helium_fwhm = narrowing * fwhm
        if self.is_thermal:
            helium_fwhm *= thermal_width_ratio(fwhm, np.exp(values["temperature"]))
        pair = np.array(
            [
                [area, y_plus * area],
                [centre, centre + values["helium_centre"]],
                [fwhm, helium_fwhm],
                [lorentzian, lorentzian],
                [skew, skew],
            ]
        )
        if self.is_thermal:
            pair[3, 1] *= values["helium_lorentzian"]
        else:
            # Under a ratio of widths, the whole profile is scaled.
            pair[1, 1, 1] += (narrowing - 1) * values["wing_offset"]
            pair[3, 1] *= narrowing
        blocks = [pair.reshape(len(pair), 2 * len(area), *area.shape[1:])]
        for n, interloper in enumerate(self.interlopers):
            blocks.append(copy := blocks[0].copy())
            copy[0] *= values[f"interloper_{n}"]
            copy[1] += interloper.offset_kms
        for n, part in enumerate(parts * self.has_carbon):
            shift = values["carbon_centre"]
            width = np.exp(values[f"carbon_width_{n}" if n else "carbon_width"])
            carbon = part["carbon"] * part["area"], part["centre"] + shift, width
            blocks.append(np.array([*carbon, 0 * width, 0 * width])[:, None])
        first_carbon = blocks[-len(parts)] if self.has_carbon else blocks[0]
        for n, interloper in enumerate(self.interlopers if self.has_carbon else ()):
            blocks.append(copy := first_carbon.copy())
            copy[0] *= values[f"interloper_carbon_{n}"]
            copy[1] += interloper.offset_kms
        if self.has_sulphur:
            blocks.append(sulphur := first_carbon.copy())
            sulphur[0] *= values["sulphur"]
            sulphur[1] += _SULPHUR_FROM_CARBON_KMS
        for k, feature in enumerate(self.features):
            if feature.kind != STEP:
                size, place, width = self.feature(values, k)
                blocks.append(np.array([size, place, width, 0 * width, 0 * width])[:, None])
        return Lines(*np.concatenate(blocks, axis=1))

    def feature(self, values: Values, k: int) -> tuple[Any, Any, Any]:
        """The size, the centre and the width of one of the features."""
        size, centre, width = (values[f"feature_{key}_{k}"] for key in _FEATURE_KEYS)
        return size, centre, np.exp(width)

    def steps(self, values: Values, velocity_kms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the sum of the steps, and its derivatives as (velocity, parameter)."""
        total, stepped = np.zeros((len(velocity_kms), len(self.parameters)), complex), None
        for k in (k for k, feature in enumerate(self.features) if feature.kind == STEP):
            size, centre, width = self.feature(stepped := stepped or self.stepped(values), k)
            total += size * step_shape(velocity_kms[:, None], centre, width)
        return split(total)

    def widening(self, values: Values) -> float:
        """The `helium_widening` that some fitted values show, at the usual temperature."""
        if not self.is_thermal:
            return 0.0
        fwhm, temperature = math.exp(values["width"]), math.exp(values["temperature"])
        ratio = thermal_width_ratio(fwhm, temperature) / thermal_width_ratio(fwhm)
        return float(values["helium_width"] + math.log(ratio))

    def total_y_plus(self, values: Values, span_kms: tuple[float, float]) -> Any:
        """Total helium area over total hydrogen area, of the components with helium in the span."""
        parts = [self.component(values, n) for n in range(self.n_components)]
        helium = [
            np.ravel(part["centre"])[0].real + self.recipe.helium_offset_kms for part in parts
        ]
        counted = parts[:1] + [
            part
            for part, place in zip(parts[1:], helium[1:], strict=True)
            if span_kms[0] < place < span_kms[1]
        ]
        return sum(p["area"] * p["y_plus"] for p in counted) / sum(p["area"] for p in counted)


def split(stepped: Any) -> tuple[FloatArray, FloatArray]:
    """Return the value, and the derivatives by each parameter, of a result of `stepped` values."""
    return np.real(stepped)[..., 0], np.imag(stepped) / _STEP


def thermal_width_ratio(fwhm_kms: Any, temperature: Any = 1.0) -> Any:
    """Return helium's width over hydrogen's, at a temperature in units of 8,500 K.

    Turbulence is common to both, so ``ΔV_He² = ΔV_H² − 17.0² × temperature``. A line too narrow
    for that temperature comes from cooler gas, so the ratio levels off smoothly at 0.5.

    Examples
    --------
    >>> round(thermal_width_ratio(33.0), 2)
    0.86
    """
    share = temperature * (THERMAL_DIFFERENCE_KMS / fwhm_kms) ** 2
    return (1 - share / (1 + (share / _THERMAL_LIMIT) ** 16) ** (1 / 16)) ** 0.5
