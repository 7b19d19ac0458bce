"""The terms of the calibrated model that belong to ionised gas. ``features.py`` has the others.

Each term owns its parameters with their priors, and makes its own profile from their values. A
value is found by its parameter, as in ``values[component.centre]``, so a term can join or leave a
model without disturbing any other. Velocities are in km/s, and intensities are in units of about
the hydrogen peak. The priors keep a shape defined while its line is too faint to define it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.averaging.interlopers import OF_LTE, InterloperPrior
from yplus_study.core.arrays import GAUSSIAN_AREA
from yplus_study.fitting.calibrated.voigt import Lines
from yplus_study.preparation.field.findings import GAS_SPREAD, OtherGas
from yplus_study.settings.recipe import Recipe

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
#: How far the logarithm of helium's width may be from what its mass and hydrogen's width predict.
HELIUM_WIDTH_SPREAD = 0.125
#: From place to place in a field, widespread gas varies by about this many km/s in its velocity,
#: and by this share in its width.
_GAS_SPREAD_KMS, _GAS_WIDTH_SPREAD = 7.0, 0.2
#: The width of one spiral arm is expected within this share of the usual one.
_ARM_WIDTH_SPREAD = 0.15
#: A y+ that is known from elsewhere is taken as at least this, the usual one of H II regions.
USUAL_Y_PLUS = 0.075
#: The Gaussian part of hydrogen is at least this share of the nominal width: 11 km/s by default.
_NARROWEST_SHARE = 0.4
#: The spread of a parameter that is held.
HELD = 1e-6
#: The temperature that `THERMAL_DIFFERENCE_KMS` is for.
_USUAL_KELVIN = 8500.0
#: A line that is narrower than the first number, in km/s, is from gas that is colder than usual.
#: Its temperature is expected to be this share of the most that its width allows.
_COLD_FWHM_KMS, _COLD_THERMAL_SHARE = 16.0, 0.75
#: A component that the user has placed is expected within this share of a line's width from there.
_PLACED_SPREAD = 0.15


@dataclass(frozen=True, eq=False)
class Parameter:
    """One number of the model, with the mean and the spread of its Gaussian prior, and its bounds.

    A fit starts at the mean. The name is only for messages, and two parameters may share it. A
    user sees the number itself, or its exponential if it ``is_log``, times ``unit``.
    """

    name: str
    mean: float
    spread: float = math.inf
    low: float = -math.inf
    high: float = math.inf
    is_log: bool = False
    unit: float = 1.0

    def shown(self, value: Any) -> Any:
        """Return a value as a user sees it."""
        return self.unit * (np.exp(value) if self.is_log else value)

    def with_prior(self, mean: float, spread: float) -> "Parameter":
        """Return the parameter with a prior as a user gives it. A spread of 0 holds it."""
        spread = spread / (mean if self.is_log else self.unit)
        mean = math.log(mean / self.unit) if self.is_log else mean / self.unit
        if spread <= HELD:
            return replace(self, mean=mean, spread=HELD, low=-math.inf, high=math.inf)
        low, high = min(self.low, mean - spread), max(self.high, mean + spread)
        return replace(self, mean=mean, spread=spread, low=low, high=high)


#: The value of each parameter of a model.
Values = dict[Parameter, Any]


@dataclass(frozen=True, eq=False)
class Term:
    """A part of the model. Those of its fields that are a `Parameter` are fitted."""

    @property
    def parameters(self) -> list[Parameter]:
        return [value for value in vars(self).values() if isinstance(value, Parameter)]

    def named(self, prefix: str) -> dict[str, tuple[str, Parameter]]:
        """Return each field that is a parameter, under the name that a user knows it by."""
        fields = (item for item in vars(self).items() if isinstance(item[1], Parameter))
        return {f"{prefix}_{key.replace('log_', '')}": (key, value) for key, value in fields}

    def steered(self, prefix: str, recipe: Recipe) -> Self:
        """Return the term with any of its priors that the recipe changes."""
        changes: dict[str, Any] = {
            key: parameter.with_prior(*recipe.priors[name])
            for name, (key, parameter) in self.named(prefix).items()
            if name in recipe.priors
        }
        return replace(self, **changes)


class Gas(NamedTuple):
    """The hydrogen line of one component, its y+, and its carbon's area over its hydrogen's."""

    area: Any
    centre: Any
    fwhm: Any
    lorentzian: Any
    skew: Any
    y_plus: Any
    carbon: Any = None


@dataclass(frozen=True, eq=False)
class MainComponent(Term):
    """The gas on which the spectra were aligned: a skewed Voigt profile with a broader wing."""

    area: Parameter
    centre: Parameter
    log_width: Parameter
    lorentzian: Parameter
    skew: Parameter
    wing_share: Parameter
    wing_offset: Parameter
    wing_log_width: Parameter
    y_plus: Parameter

    @classmethod
    def of(cls, recipe: Recipe, fwhm_kms: float, known_y_plus: float | None) -> Self:
        """Set the priors for a line of about this width. ``known_y_plus`` is that of `FitInput`."""
        width, y_plus = math.log(fwhm_kms), Parameter("line ratio", 0.05)
        if known_y_plus is not None:
            expected = float(np.fmax(known_y_plus, USUAL_Y_PLUS))
            y_plus = replace(y_plus, mean=expected, spread=Y_PLUS_SPREAD)
        narrowest = min(_narrowest_log_width(recipe), width - 0.7)
        return cls(
            area=Parameter("area", GAUSSIAN_AREA * fwhm_kms),
            centre=Parameter("centre", 0.0, recipe.nominal_fwhm_kms),
            log_width=Parameter("width", width, 1.0, narrowest, width + 2, is_log=True),
            lorentzian=Parameter("lorentzian", 0.0, 0.12 * fwhm_kms, -0.3 * fwhm_kms, 3 * fwhm_kms),
            skew=Parameter("skew", 0.0, 0.015),
            wing_share=Parameter("wing share", 0.05, 0.3, -0.6, 0.95),
            wing_offset=Parameter("wing offset", 0.0, 0.3 * fwhm_kms),
            wing_log_width=Parameter("wing width", math.log(1.8), 0.2, -0.5, 1.7, is_log=True),
            y_plus=y_plus,
        )

    @property
    def asymmetry(self) -> tuple[Parameter, ...]:
        """The parameters that let this one profile imitate a second component."""
        return self.wing_share, self.wing_offset, self.wing_log_width, self.skew

    def gas(self, values: Values) -> Gas:
        return Gas(
            area=values[self.area],
            centre=values[self.centre],
            fwhm=np.exp(values[self.log_width]),
            lorentzian=values[self.lorentzian],
            skew=values[self.skew],
            y_plus=values[self.y_plus],
        )

    def hydrogen(self, gas: Gas, values: Values) -> Lines:
        """Return the core of the line, and then its wing."""
        share, shape = values[self.wing_share], (gas.lorentzian, gas.skew)
        wing_fwhm = gas.fwhm * np.exp(values[self.wing_log_width])
        core = gas.area * (1 - share), gas.centre, gas.fwhm, *shape
        wing = gas.area * share, gas.centre + values[self.wing_offset], wing_fwhm, *shape
        return Lines(*np.array([core, wing]).swapaxes(0, 1))


class Zone(NamedTuple):
    """The range in which a further component may lie, in km/s from the main one.

    If the field has shown gas there, ``expected`` describes it, with its area as a share of the
    main component's. ``placed_kms`` is where the user has asked for a component.
    """

    low: float
    high: float
    expected: OtherGas | None = None
    placed_kms: float | None = None


@dataclass(frozen=True, eq=False)
class FurtherComponent(Term):
    """Gas at another velocity. Its Lorentzian, y+ and carbon are offsets from the main one's.

    ``area`` is the logarithm of its share of the main component's area. For gas that the field has
    led us to expect it is the share itself, so that it can fall to zero while staying in the model.
    """

    main: MainComponent
    expected: OtherGas | None
    area: Parameter
    centre: Parameter
    log_width: Parameter
    lorentzian: Parameter
    skew: Parameter
    y_plus: Parameter
    carbon: Parameter | None
    carbon_log_width: Parameter | None
    is_placed: bool = False

    @classmethod
    def of(
        cls, zone: Zone, main: MainComponent, carbon: "Carbon | None", recipe: Recipe, is_arm: bool
    ) -> Self:
        """Set the priors of a component in a zone. ``is_arm`` holds it to the width of one arm."""
        nominal, gas = recipe.nominal_fwhm_kms, zone.expected
        if gas:
            area = Parameter("area", gas.area, GAS_SPREAD * gas.area)
            centre = Parameter("centre", gas.centre_kms, _GAS_SPREAD_KMS)
            width = Parameter("width", math.log(gas.fwhm_kms), _GAS_WIDTH_SPREAD, is_log=True)
        else:
            area = Parameter("area", math.log(0.2), 1.5, -9, 4, is_log=True)
            centre = Parameter("centre", 0.0, 4 * nominal, zone.low, zone.high)
            if zone.placed_kms is not None:
                centre = replace(centre, mean=zone.placed_kms, spread=_PLACED_SPREAD * nominal)
            # One broad Gaussian for several arms would have a tail on helium that they lack.
            usual, spread = math.log(nominal), _ARM_WIDTH_SPREAD if is_arm else 0.4
            # The spectra were not aligned on this component, which smears it out a little.
            narrowest = _narrowest_log_width(recipe)
            width = Parameter("width", usual + 0.18, spread, narrowest, usual + 1.5, is_log=True)
        return cls(
            main=main,
            expected=gas,
            area=area,
            centre=centre,
            log_width=width,
            lorentzian=Parameter("lorentzian", 0.0, 0.05 * nominal),
            skew=replace(main.skew),
            y_plus=Parameter("line ratio", 0.0, Y_PLUS_SPREAD),
            carbon=Parameter("carbon", 0.0, 0.02) if carbon else None,
            carbon_log_width=replace(carbon.log_width) if carbon else None,
            is_placed=zone.placed_kms is not None,
        )

    def gas(self, values: Values) -> Gas:
        main, share = self.main, values[self.area]
        return Gas(
            area=values[main.area] * (share if self.expected else np.exp(share)),
            centre=values[self.centre],
            fwhm=np.exp(values[self.log_width]),
            lorentzian=values[main.lorentzian] + values[self.lorentzian],
            skew=values[self.skew],
            y_plus=values[main.y_plus] + values[self.y_plus],
        )

    def hydrogen(self, gas: Gas, values: Values) -> Lines:
        """Return the component's one line."""
        return Lines(*np.array([gas.area, gas.centre, gas.fwhm, gas.lorentzian, gas.skew])[:, None])


Component = MainComponent | FurtherComponent


@dataclass(frozen=True, eq=False)
class Helium(Term):
    """How the helium of every component lies from its hydrogen, and how much narrower it is.

    For true helium, the width follows from a temperature, and ``log_width`` is the departure from
    that. For any other second line, or with a given ratio of widths, there is no temperature.
    """

    centre: Parameter
    log_width: Parameter
    lorentzian: Parameter | None = None
    log_temperature: Parameter | None = None
    offset_doubt_kms: float = 0.0

    @classmethod
    def of(cls, recipe: Recipe, fwhm_kms: float, widening: float, offset_doubt_kms: float) -> Self:
        """Set the priors. ``widening`` and ``offset_doubt_kms`` are those of `FitInput`."""
        # Helium is in the same gas as hydrogen. Another pair of lines is less well known.
        slack = math.hypot(1.0, offset_doubt_kms) if recipe.is_helium else 0.07 * fwhm_kms
        centre = Parameter("helium centre", recipe.helium_offset_kms, slack)
        if recipe.helium_width_ratio or not recipe.is_helium:
            ratio = math.log(recipe.helium_width_ratio or 1.0)
            width = Parameter("helium width", ratio, 0.2, ratio - 1.5, ratio + 1.0, is_log=True)
            return cls(centre, width, offset_doubt_kms=offset_doubt_kms)
        hottest = _THERMAL_LIMIT * (fwhm_kms / THERMAL_DIFFERENCE_KMS) ** 2
        warmth = math.log(_COLD_THERMAL_SHARE * hottest) if fwhm_kms < _COLD_FWHM_KMS else 0.0
        return cls(
            centre,
            # The ionised zones of the two need not be the same, so neither need their turbulence.
            log_width=Parameter("helium width", widening, HELIUM_WIDTH_SPREAD, -1.2, 1.0, True),
            # Nor need their density, which sets the Lorentzian.
            lorentzian=Parameter("helium lorentzian", 1.0, 0.07),
            log_temperature=Parameter(
                "temperature", warmth, 0.35, warmth - 3.0, 2.0, True, _USUAL_KELVIN
            ),
            offset_doubt_kms=offset_doubt_kms,
        )

    def beside(self, component: Component, gas: Gas, hydrogen: Lines, values: Values) -> Lines:
        """Return the helium that goes with the hydrogen of a component."""
        narrowing = np.exp(values[self.log_width])
        centre, fwhm = hydrogen.centre + values[self.centre], narrowing * hydrogen.gaussian
        if self.log_temperature and self.lorentzian:
            fwhm *= thermal_width_ratio(hydrogen.gaussian, np.exp(values[self.log_temperature]))
            lorentzian = hydrogen.lorentzian * values[self.lorentzian]
        else:
            # Under a ratio of widths the whole profile is scaled, and so its wing moves too.
            lorentzian = hydrogen.lorentzian * narrowing
            if isinstance(component, MainComponent):
                centre[1] += (narrowing - 1) * values[component.wing_offset]
        return Lines(gas.y_plus * hydrogen.area, centre, fwhm, lorentzian, hydrogen.skew)

    def widening(self, main: MainComponent, values: Values) -> float:
        """Return the logarithm of helium's width over that expected at the usual temperature."""
        if not self.log_temperature:
            return 0.0
        fwhm, temperature = (math.exp(values[x]) for x in (main.log_width, self.log_temperature))
        ratio = thermal_width_ratio(fwhm, temperature) / thermal_width_ratio(fwhm)
        return float(values[self.log_width] + math.log(ratio))


@dataclass(frozen=True, eq=False)
class Carbon(Term):
    """The narrow carbon line of every component, and sulphur beside that of the main one.

    ``ratio`` is carbon's area over hydrogen's, and ``sulphur`` is sulphur's over carbon's. Carbon
    is expected ``shift_kms`` from its nominal place, if it has been seen there.
    """

    ratio: Parameter
    centre: Parameter
    log_width: Parameter
    sulphur: Parameter | None
    shift_kms: float = 0.0

    @classmethod
    def of(cls, recipe: Recipe, fwhm_kms: float) -> Self:
        width = math.log(_CARBON_FWHM_KMS if recipe.is_helium else 0.3 * fwhm_kms)
        place, spread = recipe.carbon_offset_kms or 0.0, 0.1 * recipe.nominal_fwhm_kms
        return cls(
            ratio=Parameter("carbon", 0.0),
            centre=Parameter("carbon centre", place, spread),
            log_width=Parameter("carbon width", width, 0.35, width - 2, width + 1.5, is_log=True),
            sulphur=Parameter("sulphur", 0.05, 0.08) if recipe.is_helium else None,
        )

    def shifted(self, shift_kms: float) -> Self:
        """Return carbon that is expected this far from its nominal place."""
        centre = replace(self.centre, mean=self.centre.mean + shift_kms)
        return replace(self, centre=centre, shift_kms=shift_kms)

    def ratio_in(self, component: Component, values: Values) -> Any:
        """Return the area of a component's carbon over that of its hydrogen."""
        if isinstance(component, FurtherComponent) and component.carbon:
            return values[self.ratio] + values[component.carbon]
        return values[self.ratio]

    def beside(self, component: Component, gas: Gas, values: Values) -> Lines:
        """Return the carbon line of a component."""
        width = component.carbon_log_width if isinstance(component, FurtherComponent) else None
        fwhm = np.exp(values[width or self.log_width])
        return Lines.single(gas.carbon * gas.area, gas.centre + values[self.centre], fwhm)

    def sulphur_beside(self, carbon: Lines, values: Values) -> Lines:
        """Return the sulphur that goes with a carbon line."""
        assert self.sulphur is not None
        return carbon.copied(values[self.sulphur], _SULPHUR_FROM_CARBON_KMS)


@dataclass(frozen=True, eq=False)
class Interloper(Term):
    """A line of another transition, which is a weaker copy of all the lines at another velocity."""

    prior: InterloperPrior
    ratio: Parameter
    carbon_ratio: Parameter | None

    @classmethod
    def of(cls, prior: InterloperPrior, has_carbon: bool) -> Self:
        # Carbon is far from LTE, so its higher orders need not follow hydrogen's.
        spread = 2 * math.hypot(prior.ratio, prior.ratio_spread)
        carbon = Parameter("interloper carbon", prior.ratio, spread) if has_carbon else None
        of_lte = OF_LTE / (prior.ratio or OF_LTE)
        ratio = Parameter("interloper", prior.ratio, prior.ratio_spread, unit=of_lte)
        return cls(prior, ratio, carbon)

    def copy_of(self, hydrogen_and_helium: Lines, values: Values) -> Lines:
        return hydrogen_and_helium.copied(values[self.ratio], self.prior.offset_kms)

    def copy_of_carbon(self, carbon: Lines, values: Values) -> Lines:
        assert self.carbon_ratio is not None
        return carbon.copied(values[self.carbon_ratio], self.prior.offset_kms)


def _narrowest_log_width(recipe: Recipe) -> float:
    """A narrower line is not ionised gas, and is left to the features."""
    share = math.log(_NARROWEST_SHARE) if recipe.is_helium else -1.5
    return math.log(recipe.nominal_fwhm_kms) + share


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
