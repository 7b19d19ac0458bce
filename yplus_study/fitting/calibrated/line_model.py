"""The sum of the terms that are fitted to an average, and its derivatives.

``terms.py`` and ``features.py`` define the terms, and ``docs/method.md`` explains them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from yplus_study.averaging.interlopers import InterloperPrior
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import require
from yplus_study.fitting.calibrated.features import Feature, Step
from yplus_study.fitting.calibrated.terms import (
    HELD,
    Carbon,
    Component,
    FurtherComponent,
    Gas,
    Helium,
    Interloper,
    MainComponent,
    Parameter,
    Term,
    Values,
    Zone,
)
from yplus_study.fitting.calibrated.voigt import Lines
from yplus_study.settings.recipe import Recipe

#: Hydrogen within this many nominal widths of helium or carbon cannot be told from them.
KEEP_OFF = 0.9

#: A step along the imaginary axis gives a derivative that is exact to rounding.
_STEP = 1e-20

T = TypeVar("T")


def is_on_helium(centre_kms: float, recipe: Recipe) -> bool:
    """Whether hydrogen at this offset from the main line would be taken for its helium."""
    return abs(centre_kms - recipe.helium_offset_kms) < KEEP_OFF * recipe.nominal_fwhm_kms


@dataclass(frozen=True)
class LineModel:
    """The terms that are fitted to an average whose hydrogen is about ``fwhm_kms`` wide.

    ``knows_y_plus`` says that y+ is held near a value from elsewhere in the field, so that hydrogen
    on helium can be told from helium. ``pinned`` holds some parameters at given values. Gas that
    ``is_dense`` may have a Lorentzian as wide as the line, and other gas only a small one.
    """

    recipe: Recipe
    fwhm_kms: float
    main: MainComponent
    helium: Helium
    carbon: Carbon | None
    further: tuple[FurtherComponent, ...] = ()
    interlopers: tuple[Interloper, ...] = ()
    features: tuple[Feature, ...] = ()
    knows_y_plus: bool = False
    pinned: tuple[tuple[Parameter, float], ...] = ()
    is_dense: bool = False

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        fwhm_kms: float,
        velocity_kms: FloatArray,
        *,
        interlopers: Sequence[InterloperPrior] = (),
        helium_widening: float = 0.0,
        known_y_plus: float | None = None,
        offset_doubt_kms: float = 0.0,
    ) -> Self:
        """Start with one component, and any that the recipe places, with carbon if it is in reach.

        The keywords are the attributes of `FitInput` that have those names.
        """
        place = recipe.carbon_offset_kms
        has_carbon = place is not None and bool(
            np.any(np.abs(velocity_kms - place) < 0.3 * fwhm_kms)
        )
        helium = Helium.of(recipe, fwhm_kms, helium_widening, offset_doubt_kms)
        others = (Interloper.of(prior, has_carbon) for prior in interlopers)
        model = cls(
            recipe,
            fwhm_kms,
            main=MainComponent.of(recipe, fwhm_kms, known_y_plus).steered("hydrogen", recipe),
            helium=helium.steered("helium", recipe),
            carbon=Carbon.of(recipe, fwhm_kms).steered("carbon", recipe) if has_carbon else None,
            interlopers=tuple(other.steered("interloper", recipe) for other in others),
            knows_y_plus=known_y_plus is not None,
        )
        reach, (low, high) = recipe.nominal_fwhm_kms, velocity_kms[[0, -1]]
        for at in recipe.component_kms or ():
            require(
                low < at < high,
                f"method.component_kms has {at:g}, but the fit covers {low:.0f} to {high:.0f} km/s "
                "from the first component.",
            )
            model = model.with_component(Zone(at - reach, at + reach, placed_kms=at))
        return model

    @property
    def components(self) -> tuple[Component, ...]:
        return self.main, *self.further

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The parameters of all the terms, in the order of the rows of a covariance."""
        terms = self.main, self.helium, self.carbon, *self.further, *self.interlopers
        return [x for term in (*terms, *self.features) if term for x in term.parameters]

    def named_parameters(self) -> dict[str, Parameter]:
        """Return the `parameters` under the names that a user knows them by."""
        terms: dict[str, Any] = {
            "hydrogen": self.main,
            "helium": self.helium,
            "carbon": self.carbon,
        }
        terms |= {f"component_{n}": term for n, term in enumerate(self.further, 2)}
        terms |= {f"interloper_{n}": term for n, term in enumerate(self.interlopers, 1)}
        terms |= {f"feature_{n}": term for n, term in enumerate(self.features, 1)}
        named = (term.named(prefix) for prefix, term in terms.items() if term)
        return {name: parameter for of_term in named for name, (_, parameter) in of_term.items()}

    @cached_property
    def priors(self) -> FloatArray:
        """The mean, the spread and the two bounds of each parameter, as (4, parameter)."""
        changed = {x: Parameter(x.name, value, HELD) for x, value in self.pinned}
        if self.is_dense:
            changed[self.main.lorentzian] = replace(self.main.lorentzian, spread=self.fwhm_kms)
        priors = (changed.get(parameter, parameter) for parameter in self.parameters)
        return np.array([(x.mean, x.spread, x.low, x.high) for x in priors]).T

    def first_values(self, start: Values) -> Values:
        """Return a value for every parameter: that of ``start``, or else the mean of its prior."""
        means = zip(self.parameters, self.priors[0], strict=True)
        return {parameter: start.get(parameter, mean) for parameter, mean in means}

    def with_component(self, zone: Zone) -> Self:
        """Return the model with a further component, which is then the last of them."""
        added = FurtherComponent.of(zone, self.main, self.carbon, self.recipe, self.knows_y_plus)
        return replace(self, further=(*self.further, added.steered("component", self.recipe)))

    def with_feature(self, feature: Feature) -> "LineModel":
        return replace(self, features=(*self.features, feature))

    def without(self, term: FurtherComponent | Feature) -> "LineModel":
        """Return the model without one term. The last of its kind takes its place."""
        if isinstance(term, Feature):
            return replace(self, features=_without(self.features, term))
        return replace(self, further=_without(self.further, term))

    def stepped(self, values: Values) -> Values:
        """Give each parameter an imaginary step of its own, so that derivatives follow from values.

        What is computed from the result has a last axis of parameters, which `split` takes apart.
        """
        point = np.array([values[parameter] for parameter in self.parameters])
        stepped = point[:, None] + 1j * _STEP * np.eye(len(point))
        return dict(zip(self.parameters, stepped, strict=True))

    def gas(self, component: Component, values: Values) -> Gas:
        """Describe one component, with its carbon."""
        gas = component.gas(values)
        return gas._replace(carbon=self.carbon.ratio_in(component, values)) if self.carbon else gas

    def lines(self, values: Values) -> Lines:
        """Return every line of the model. `rows` tells which is which."""
        return Lines.joined([lines for _, _, lines in self._profiles(values)])

    def rows(self, kind: str, term: Term | None = None) -> list[int]:
        """Return the rows of `lines` of one kind, for one component or interloper, or for all.

        The kinds are ``hydrogen``, ``helium``, ``carbon``, ``sulphur``, ``interloper`` and
        ``feature``.
        """
        return [
            row
            for row, (kind_of_row, owner) in enumerate(self._owners)
            if kind_of_row == kind and term in (None, owner)
        ]

    def steps(self, values: Values, velocity_kms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the sum of the steps, and its derivatives as (velocity, parameter)."""
        total = np.zeros((len(velocity_kms), len(self.parameters)), complex)
        for step in (feature for feature in self.features if isinstance(feature, Step)):
            size, centre, width = step.at(self.stepped(values))
            total += size * step.shapes(velocity_kms, centre, width)
        return split(total)

    def total_y_plus(
        self, values: Values, span_kms: tuple[float, float], at: Values | None = None
    ) -> Any:
        """Return all the helium's area over all the hydrogen's, where helium lies in the span.

        If there are many values of each parameter, those ``at`` one point decide where it lies.
        """
        (low, high), counted = span_kms, [self.main.gas(values)]
        for component in self.further:
            centre = np.ravel((at or values)[component.centre])[0].real
            if low < centre + self.recipe.helium_offset_kms < high:
                counted.append(component.gas(values))
        return sum(gas.area * gas.y_plus for gas in counted) / sum(gas.area for gas in counted)

    @cached_property
    def _owners(self) -> list[tuple[str, Term]]:
        profiles = self._profiles(self.first_values({}))
        return [(kind, term) for kind, term, lines in profiles for _ in lines.area]

    def _profiles(self, values: Values) -> Iterator[tuple[str, Term, Lines]]:
        """Ask each term for its lines, and yield them with their kind and their owner."""
        gas = {part: self.gas(part, values) for part in self.components}
        hydrogen = {part: part.hydrogen(gas[part], values) for part in gas}
        helium = {part: self.helium.beside(part, gas[part], hydrogen[part], values) for part in gas}
        yield from (("hydrogen", *item) for item in hydrogen.items())
        yield from (("helium", *item) for item in helium.items())
        for interloper in self.interlopers:
            both = Lines.joined([*hydrogen.values(), *helium.values()])
            yield "interloper", interloper, interloper.copy_of(both, values)
        if self.carbon:
            carbon = {part: self.carbon.beside(part, gas[part], values) for part in gas}
            yield from (("carbon", *item) for item in carbon.items())
            for interloper in self.interlopers:
                yield "interloper", interloper, interloper.copy_of_carbon(carbon[self.main], values)
            if self.carbon.sulphur:
                yield "sulphur", self.main, self.carbon.sulphur_beside(carbon[self.main], values)
        for feature in self.features:
            if not isinstance(feature, Step):
                yield "feature", feature, Lines.single(*feature.at(values))


def split(stepped: Any) -> tuple[FloatArray, FloatArray]:
    """Return the value, and the derivatives by each parameter, of a result of `stepped` values."""
    return np.real(stepped)[..., 0], np.imag(stepped) / _STEP


def _without(terms: tuple[T, ...], dropped: T) -> tuple[T, ...]:
    return tuple(terms[-1] if term is dropped else term for term in terms[:-1])
