"""Every choice that shapes a measurement, checked before any data is read."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field

from yplus_study.core.errors import require
from yplus_study.core.methods import AVERAGE_ONLY, METHODS, WEIGHTINGS, MeasuredQuantity, Method
from yplus_study.core.names import LineNames
from yplus_study.core.transitions import ELEMENTS, chosen_transitions
from yplus_study.settings.declaring import (
    MAX_OFFSET_KMS,
    FrozenDict,
    Range,
    Several,
    Window,
    one_of,
    setting,
    settings_class,
    settings_in,
    show,
)

#: The name of a weighting, or a function that takes arrays of peak and rms and returns weights.
Weighting = str | Callable[[Any, Any], Any]
#: The paper's five averages, as (weighting, selection), in the order of its table.
FIVE_AVERAGES = (
    ("intensity_noise", "all"),
    ("noise", "snr_max"),
    ("uniform", "snr_max"),
    ("noise", "all"),
    ("uniform", "all"),
)
#: Far more trials than any estimate needs, so that a slip of the finger does not run for weeks.
MAX_DRAWS = 100_000
#: Where helium lies from hydrogen, in every transition.
HELIUM_OFFSET_KMS = -122.15
#: Where baseline windows that were not given begin and end beside another line, in its windows.
_BESIDE_THE_LINE = (0.2, 2.0)
MAX_COMPONENTS = 6
BOOTSTRAP_DRAWS = 200
#: The priors that can be changed. One whose name ends in a width or a temperature is log-normal.
PRIORS = (
    *(f"hydrogen_{x}" for x in ("lorentzian", "skew", "wing_share", "wing_width", "wing_offset")),
    *(f"helium_{x}" for x in ("temperature", "width", "centre", "lorentzian")),
    *("carbon_width", "carbon_centre", "carbon_sulphur"),
    *("component_width", "component_y_plus", "interloper_ratio"),
)


#: The paper's width of helium over that of hydrogen, and the broadest line that is no baseline.
USUAL_WIDTH_RATIO, USUAL_MAX_FWHM_KMS = 0.77, 80.0


class Windows(NamedTuple):
    """The ranges of the two lines and of the baseline, in km/s from the hydrogen centroid."""

    hydrogen: Sequence[float] = (-20.0, 20.0)
    helium: Sequence[float] = (-135.0, -110.0)
    baseline: Sequence[Sequence[float]] = ((-300.0, -170.0), (-88.0, -60.0), (60.0, 200.0))


#: The field of a `Recipe` in which a user gives each of the `Windows`.
_GIVEN_AS = {
    "hydrogen": "hydrogen_window",
    "helium": "helium_window",
    "baseline": "baseline_windows",
}


def _priors(priors: Mapping[str, Sequence[float]]) -> FrozenDict:
    for name, pair in priors.items():
        key = f"method.priors.{name}"
        require(name in PRIORS, f"method.priors has no {name}. Choose from {', '.join(PRIORS)}.")
        require(
            len(pair) == 2 and pair[1] >= 0, f"{key} is [mean,spread], and a spread is 0 or more."
        )
        is_positive = name.endswith(("width", "temperature"))
        require(pair[0] > 0 or not is_positive, f"{key} needs a mean above 0.")
    return FrozenDict({name: tuple(pair) for name, pair in priors.items()})


def _transitions(names: Any) -> tuple[str, ...] | None:
    return None if names is None else chosen_transitions("lines.transitions", names)


def _line_name(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= 30):
        raise ValueError("give a name of 1 to 30 characters, such as HCN")
    return name.strip()


def _as_tuples(value: Any) -> Any:
    if isinstance(value, Mapping):
        return FrozenDict({key: _as_tuples(item) for key, item in value.items()})
    return tuple(map(_as_tuples, value)) if hasattr(value, "__len__") else float(value)


Priors = Annotated[
    Mapping[str, Sequence[float]], BeforeValidator(lambda x: x or {}), AfterValidator(_priors)
]
LineName = Annotated[str, AfterValidator(_line_name)]
Offset = Annotated[float, Field(ge=-MAX_OFFSET_KMS, le=MAX_OFFSET_KMS)]


@settings_class
class Recipe:
    """The settings that lead from spectra to y+.

    Each attribute is one config key, with the default of the ``yplus`` command.
    ``docs/configuration.md`` lists them. Windows are in km/s from the hydrogen centroid.

    ``weighting`` may be your own function ``f(peak, rms)``, as for `weights`. None means what
    ``null`` does in a config, which for a window is that it follows the data. With ``seed=None``,
    the random numbers differ each time. For a number that cannot be left out, None is its default.
    ``Recipe(**dataclasses.asdict(recipe))`` gives the same recipe, also through JSON.

    Raises
    ------
    YPlusError
        If a value is impossible, or the windows overlap. The message names the config key.

    Examples
    --------
    >>> Recipe(weighting="noise", baseline_order=3).span_kms
    (-300.0, 200.0)
    """

    flag_zeros: bool = setting(
        True, "Whether runs of exact zeros are taken as blanks.", key="cleaning.zeros"
    )
    flag_spikes: bool = setting(
        True,
        "Whether spikes and dips of a few channels are found and left out.",
        key="cleaning.spikes",
    )
    refuse_clipped: bool = setting(
        True,
        "Whether data that were clipped at a threshold are refused. If not, they bring a warning.",
        key="cleaning.refuse_clipped",
    )
    exclude_kms: Several[Range] | None = setting(
        None,
        "Ranges to leave out, on the data's own velocity axis, such as `[[-35,-30]]`.",
        key="cleaning.exclude_kms",
    )
    search_kms: Range | None = setting(
        None,
        "`[low,high]` for the centroids, on the data's velocity axis. Components outside it do "
        "not count. By default the whole band is searched.",
        key="catalog.search_kms",
    )
    max_components: Annotated[int, Field(ge=1, le=100)] | Literal["auto"] | None = setting(
        "auto",
        "Spectra with more components are left out, unless that leaves none. `null` keeps all, "
        "aligned on the strongest. `auto` is 1 under the paper's cuts, and else `null`.",
        key="catalog.max_components",
        after_catalog=True,
    )
    paper_cuts: bool = setting(
        False,
        "Whether to average only the spaxels that show one line of their own, as the paper does. "
        "Otherwise blends are kept, and faint spaxels take their lines from their neighbours. "
        "`method=published` always makes these cuts.",
        key="catalog.paper_cuts",
        after_catalog=True,
    )
    min_snr: float = setting(
        5.0,
        "The SNR, over the whole line, that a component needs.",
        ge=4,
        le=1e6,
        key="catalog.min_snr",
    )
    max_fwhm_kms: float | None = setting(
        None,
        "Anything broader than this is taken for baseline. By default it is 80 km/s. With "
        "`method=average_only` it is 40 % of the band, or twice a window that you give.",
        ge=1e-3,
        le=MAX_OFFSET_KMS,
        key="catalog.max_fwhm_kms",
        only=("fit", "tracer"),
    )
    min_peak_ratio: float = setting(
        0.1,
        "A component below this share of the tallest does not count.",
        ge=0.01,
        le=1,
        key="catalog.min_peak_ratio",
        only=("fit",),
    )
    max_companion_ratio: float = setting(
        0.4,
        "The largest area, relative to hydrogen, that passes as its helium or carbon.",
        ge=0,
        le=1,
        key="catalog.max_companion_ratio",
        only=("fit",),
    )
    main_name: LineName | None = setting(
        None,
        "What figures, tables and text call the line that the spectra are aligned on. By default "
        "the rest frequency names it.",
        key="lines.main_name",
        after_catalog=True,
    )
    second_name: LineName | None = setting(
        None,
        "What they call the line at `lines.helium_offset_kms`.",
        key="lines.second_name",
        after_catalog=True,
    )
    helium_offset_kms: float = setting(
        HELIUM_OFFSET_KMS,
        "Where helium lies from hydrogen. Other values measure any other pair of lines.",
        ge=-MAX_OFFSET_KMS,
        le=MAX_OFFSET_KMS,
        key="lines.helium_offset_kms",
    )
    carbon_offset_kms: float | None = setting(
        -149.56,
        "Where carbon lies from hydrogen. `null` leaves carbon out of the model.",
        ge=-MAX_OFFSET_KMS,
        le=MAX_OFFSET_KMS,
        key="lines.carbon_offset_kms",
    )
    helium_width_ratio: float | None = setting(
        None,
        "The expected width of helium over that of hydrogen, from which the fit may depart. By "
        "default it follows from their thermal widths, and `method=published` takes 0.77.",
        ge=0.1,
        le=10,
        key="lines.helium_width_ratio",
        after_catalog=True,
    )
    transitions: Annotated[Any, AfterValidator(_transitions)] = setting(
        None,
        "The transitions to use, such as `[H109a,H110a]` or `[109,110]`. A minus sign leaves one "
        "out, as in `[-H99a]`. By default all that the data hold are used.",
        key="lines.transitions",
    )
    element: Annotated[str, one_of(*ELEMENTS)] = setting(
        "H",
        "The element whose transitions are stacked: `H`, `He`, `C` or `S`. Only hydrogen has a y+, "
        "so any other gives the integral, as `method=average_only` does.",
        key="lines.element",
    )
    model_interlopers: bool = setting(
        True,
        "Whether the lines of other transitions are modelled, where the rest frequency names them.",
        key="lines.interlopers",
    )
    recognise: bool = setting(
        True,
        "Whether y+ is withheld if the line's width, sign, velocity or frequency shows that it is "
        "no hydrogen recombination line.",
        key="lines.recognise",
        after_catalog=True,
    )
    hydrogen_window: Window | None = setting(
        None,
        "The range from which hydrogen is fitted. By default it is `[-20,20]`, and the calibrated "
        "method then takes all the channels up to the baseline windows. An integral is summed over "
        "this window if you give it, and else over the whole line.",
        key="windows.hydrogen",
    )
    helium_window: Window | None = setting(
        None,
        "The range from which helium is fitted. By default it is `[-135,-110]`, widened likewise.",
        key="windows.helium",
        after_catalog=True,
    )
    baseline_order: int | None = setting(
        5,
        "The order of the polynomial baseline, from 0 to 15. A flexible baseline takes it as "
        "the most. `null` is short for `baseline.model=none`.",
        ge=0,
        le=15,
        key="baseline.order",
        after_catalog=True,
    )
    least_baseline_order: int = setting(
        2,
        "A flexible baseline is free up to this order. It takes the higher orders only as far as "
        "the data ask for them.",
        ge=0,
        le=15,
        key="baseline.least_order",
        after_catalog=True,
    )
    baseline_windows: Several[Window] | None = setting(
        None,
        "The line-free ranges. The average spans them, as far as the data reach. By default they "
        "are `[[-300,-170],[-88,-60],[60,200]]`, which all but `method=published` fit to the data.",
        key="baseline.windows",
        after_catalog=True,
    )
    baseline_model: Annotated[str, one_of("flexible", "polynomial", "none")] = setting(
        "flexible",
        "A `flexible` baseline adds ripples and smooth structure to the polynomial, as far as the "
        "data ask for them, and gives their error. `polynomial` adds nothing, and has "
        "exactly `baseline.order`. With `method=average_only`, `none` subtracts no "
        "baseline at all.",
        key="baseline.model",
        after_catalog=True,
    )
    weighting: Annotated[Weighting, one_of("auto", *WEIGHTINGS, "power", "map")] = setting(
        "auto",
        "The weight of each spectrum. `auto` is `intensity_noise` for a line ratio, and `uniform` "
        "for an integral. The choices are `intensity_noise` (T / σ²), `noise` (1 / σ²), `uniform`, "
        "`power` (Tᵃ / σᵇ), or a `map`. From Python, it may also be a function of the peak and the "
        "rms.",
        key="weighting.name",
        after_catalog=True,
    )
    weighting_a: float = setting(
        1.0,
        "The power a of the peak, in w = Tᵃ / σᵇ.",
        ge=0,
        le=4,
        key="weighting.a",
        only=("power",),
        after_catalog=True,
    )
    weighting_b: float = setting(
        2.0,
        "The power b of the rms. The paper's weightings are (a, b) = (1, 2), (0, 2) and (0, 0).",
        ge=0,
        le=4,
        key="weighting.b",
        only=("power",),
        after_catalog=True,
    )
    selection: Annotated[str, one_of("all", "snr_max")] = setting(
        "all",
        "Average `all` usable spectra, or with `snr_max` the best, as many as maximise the SNR.",
        key="selection.name",
        after_catalog=True,
    )
    criterion: Annotated[str, one_of("measured", "predicted")] = setting(
        "measured",
        "Maximise the SNR that is `measured` in the running average, or the `predicted` one.",
        key="selection.criterion",
        needs="selection=snr_max",
        after_catalog=True,
    )
    buffer: int | None = setting(
        100,
        "The search ends once this many more spectra bring no new maximum of the measured SNR. "
        "With `null` it goes through them all.",
        ge=1,
        le=1e9,
        key="selection.buffer",
        needs="selection=snr_max",
        after_catalog=True,
    )
    method: Annotated[str, one_of(*sorted(METHODS))] = setting(
        "calibrated",
        "The fit: `calibrated`, the paper's `published`, or `average_only` for no line ratio.",
        key="method.name",
    )
    components: int | None = setting(
        None,
        f"How many hydrogen components are fitted to the average, from 1 to {MAX_COMPONENTS}. By "
        "default the evidence decides.",
        ge=1,
        le=MAX_COMPONENTS,
        key="method.components",
        only=("calibrated",),
        after_catalog=True,
    )
    component_kms: Several[Offset] | None = setting(
        None,
        "Further hydrogen components that are always fitted, at about these velocities from the "
        "first, such as `[-45,30]`.",
        key="method.component_kms",
        only=("calibrated",),
        after_catalog=True,
    )
    priors: Priors = setting(
        FrozenDict(),
        "`[mean,spread]` for any of [the priors](method.md#priors), such as "
        "`{helium_temperature: [7000,500]}`. A spread of 0 fixes the parameter.",
        key="method.priors",
        only=("calibrated",),
        after_catalog=True,
    )
    model_other_gas: bool = setting(
        True,
        "Whether a cube is searched for other gas on its sightlines. Widespread gas is modelled, "
        "and compact clouds on helium are left out. If false, a y+ above 0.2 is believed too.",
        key="method.other_gas",
        only=("calibrated",),
        after_catalog=True,
    )
    error: Annotated[str, one_of("propagated", "bootstrap")] = setting(
        "propagated",
        "The statistical error is `propagated` from the measured noise, or from a `bootstrap`.",
        key="method.error",
        only=("calibrated",),
        after_catalog=True,
    )
    bootstrap_draws: int = setting(
        BOOTSTRAP_DRAWS,
        "How many times the bootstrap resamples the field.",
        ge=20,
        le=MAX_DRAWS,
        key="method.bootstrap_draws",
        only=("calibrated",),
        needs="method.error=bootstrap",
        after_catalog=True,
    )
    bootstrap_block_pixels: int | None = setting(
        None,
        "The side of the bootstrap's blocks. By default it is eight noise correlation lengths.",
        ge=1,
        le=1e6,
        key="method.bootstrap_block_pixels",
        only=("calibrated",),
        needs="method.error=bootstrap",
        after_catalog=True,
    )
    continuum_in_spectra: bool | Literal["auto"] = setting(
        "auto",
        "Whether the whole level under the line is the source's continuum, for the electron "
        "temperature. With `auto`, only the part that follows the line across a cube counts.",
        key="continuum.in_spectra",
        after_catalog=True,
    )
    continuum: float | None = setting(
        None,
        "The continuum under the average, in the file's unit, if it has been subtracted.",
        ge=1e-12,
        le=1e12,
        key="continuum.value",
        after_catalog=True,
    )
    continuum_error: float = setting(
        0.0,
        "The fractional error of the continuum relative to the line, such as 0.05.",
        ge=0,
        le=1,
        key="continuum.error",
        after_catalog=True,
    )
    icf: float | None = setting(
        None,
        "Your ionisation correction factor. With it, a run gives He/H = ICF × y+.",
        ge=1,
        le=100,
        key="abundance.icf",
        after_catalog=True,
    )
    icf_error: float = setting(
        0.0,
        "The 1σ error of that factor.",
        ge=0,
        le=100,
        key="abundance.icf_error",
        needs="abundance.icf",
        after_catalog=True,
    )
    metallicity: float | None = setting(
        None,
        "The mass fraction Z of metals, such as 0.02. With it, a run also gives helium's, Y.",
        ge=0,
        le=0.2,
        key="abundance.metallicity",
        needs="abundance.icf",
        after_catalog=True,
    )
    metallicity_error: float = setting(
        0.0,
        "The 1σ error of Z.",
        ge=0,
        le=0.2,
        key="abundance.metallicity_error",
        needs="abundance.metallicity",
        after_catalog=True,
    )
    target_error: float | None = setting(
        None,
        "An error of y+ that you need. The run says how much integration would reach it.",
        ge=1e-5,
        le=1,
        key="forecast.target_error",
        needs="method=calibrated",
        after_catalog=True,
    )
    seed: int | None = setting(
        0, "The seed of everything random.", ge=0, le=2**63 - 1, key="seed", after_catalog=True
    )
    #: The `Windows` that have been fitted to the data, by name. This is a result, and no setting.
    fitted_windows: Annotated[Mapping[str, Any], AfterValidator(_as_tuples)] = Field(
        default_factory=FrozenDict, repr=False
    )

    def __post_init__(self) -> None:
        if self.element != "H":
            require(not self.fitting.is_papers_recipe, "method=published needs lines.element=H.")
            object.__setattr__(self, "method", AVERAGE_ONLY.name)
        require(
            self.has_baseline or not self.quantity.is_ratio,
            "baseline.order=null (baseline.model=none) needs method=average_only, since a faint "
            "line cannot be measured without a baseline.",
        )
        self._check_windows()
        n_placed, most = len(self.component_kms or ()), self.components or MAX_COMPONENTS
        require(
            n_placed < most,
            f"method.component_kms adds {n_placed} to the first component, and at most {most} are "
            "fitted in all. Give fewer, or raise method.components.",
        )

    @property
    def chosen_windows(self) -> dict[str, Any]:
        """The `Windows` that the user gave or that have been fitted to the data, by name."""
        given = {name: getattr(self, field) for name, field in _GIVEN_AS.items()}
        return {**self.fitted_windows} | {name: x for name, x in given.items() if x is not None}

    @cached_property
    def windows(self) -> Windows:
        """The windows that apply: those that were given or fitted, and else the paper's."""
        windows = Windows(**self.chosen_windows)
        if self.quantity.is_ratio or "baseline" in self.chosen_windows:
            return windows
        low, high = windows.hydrogen
        if self.has_baseline and not any(a < high and low < b for a, b in windows.baseline):
            return windows
        # The usual baseline windows cannot serve for this other line, so they are laid beside it.
        gap, reach = (share * (high - low) for share in _BESIDE_THE_LINE)
        return windows._replace(baseline=((low - reach, low - gap), (high + gap, high + reach)))

    def with_windows(self, **windows: Any) -> Self:
        """Return the recipe with some `Windows` changed. A given one still counts as given."""
        given = {
            _GIVEN_AS[name]: x for name, x in windows.items() if getattr(self, _GIVEN_AS[name])
        }
        fitted = {name: x for name, x in windows.items() if _GIVEN_AS[name] not in given}
        return dataclasses.replace(self, **given, fitted_windows={**self.fitted_windows, **fitted})

    def before_weighting(self) -> dict[str, object]:
        """Return the settings that the cleaning and the catalogue may depend on."""
        early = (x for x in settings_in(Recipe).values() if not x.after_catalog)
        return {declared.key: getattr(self, declared.name) for declared in early}

    @property
    def fitting(self) -> Method:
        """The declaration of the method, which says what it needs from the other stages."""
        return METHODS[self.method]

    @property
    def quantity(self) -> MeasuredQuantity:
        """What the method measures: y+, or the integral of one line."""
        return self.fitting.quantity

    @property
    def line_windows(self) -> dict[str, Sequence[float]]:
        """The windows of the lines that are measured, under their config keys."""
        windows = {"windows.hydrogen": self.windows.hydrogen}
        if self.quantity.is_ratio:
            windows["windows.helium"] = self.windows.helium
        return windows

    @property
    def weighting_name(self) -> str:
        """The name of the weighting that is used, or ``function`` if it is the user's own."""
        if self.weighting == "auto":
            return "intensity_noise" if self.quantity.is_ratio else "uniform"
        return self.weighting if isinstance(self.weighting, str) else "function"

    @property
    def weight_rule(self) -> Weighting:
        """The weighting as `weights` takes it.

        A map says nothing about the transitions of one spaxel, which are then weighted by noise.
        """
        if self.weighting == "power":
            return lambda peak, rms: peak**self.weighting_a / rms**self.weighting_b
        if self.weighting == "map":
            return "noise"
        return self.weighting if callable(self.weighting) else self.weighting_name

    def line_names(self, main: str = "hydrogen") -> LineNames:
        """Return the names of the lines. ``main`` is what the data suggest for the first."""
        main = self.main_name or main
        if self.is_helium:
            return LineNames(main, self.second_name or "helium")
        second = self.second_name or "the second line"
        are_named = not any(name.startswith("the ") for name in (main, second))
        return LineNames(main, second, f"{second} / {main}" if are_named else "the line ratio")

    @property
    def has_baseline(self) -> bool:
        """Whether any baseline is subtracted."""
        return self.baseline_model != "none" and self.baseline_order is not None

    @property
    def polynomial_order(self) -> int:
        """The order of the polynomial that is fitted, or −1 for one that has no term at all."""
        return (self.baseline_order or 0) if self.has_baseline else -1

    @property
    def makes_paper_cuts(self) -> bool:
        """Whether only spaxels that show a line of their own are averaged."""
        return self.paper_cuts or self.fitting.is_papers_recipe

    @property
    def component_limit(self) -> int | None:
        """The most components that an averaged spectrum may have, with ``auto`` decided."""
        if self.max_components == "auto":
            return 1 if self.makes_paper_cuts else None
        return self.max_components

    @property
    def uses_bootstrap(self) -> bool:
        """Whether the error comes from a bootstrap, which only the calibrated method offers."""
        return self.error == "bootstrap" and self.fitting.propagates_noise

    @property
    def is_helium(self) -> bool:
        """Whether the offset is helium's, and not that of some other pair of lines."""
        # The optical convention, or a value rounded to a few digits, is still helium.
        return abs(self.helium_offset_kms - HELIUM_OFFSET_KMS) < 3

    @property
    def adapts_to_data(self) -> bool:
        """Whether the windows and the noise follow the data, which needs the lines to be known."""
        return self.fitting.adapts_to_data and self.is_helium

    @property
    def width_ratio(self) -> float:
        """The width of helium over that of hydrogen, where a fixed one is needed."""
        return self.helium_width_ratio or USUAL_WIDTH_RATIO

    @property
    def nominal_fwhm_kms(self) -> float:
        """The width of the line that the hydrogen window suits: 27 km/s by default."""
        return (self.windows.hydrogen[1] - self.windows.hydrogen[0]) / 1.5

    @property
    def span_kms(self) -> tuple[float, float]:
        """The lowest and the highest velocity that the average covers."""
        edges = [edge for _, edges in self._windows_by_key() for edge in edges]
        return min(edges), max(edges)

    def _windows_by_key(self) -> list[tuple[str, Sequence[float]]]:
        """Every window that is in use, with its config key."""
        baseline = (("baseline.windows", edges) for edges in self.windows.baseline)
        return [*self.line_windows.items(), *baseline]

    def _check_windows(self) -> None:
        low, high = self.windows.hydrogen
        require(
            low < 0 < high,
            f"windows.hydrogen {show((low, high))} must contain 0: windows are "
            "in km/s from the hydrogen centroid.",
        )
        for (key, edges), (other_key, other) in combinations(self._windows_by_key(), 2):
            require(
                edges[1] <= other[0] or other[1] <= edges[0],
                f"{key} {show(edges)} overlaps {other_key} {show(other)}. Move one of them.",
            )
        low, high = self.windows.helium
        require(
            not self.quantity.is_ratio or low < self.helium_offset_kms < high,
            f"windows.helium {show((low, high))} must contain "
            f"lines.helium_offset_kms ({self.helium_offset_kms:g}). Change them together.",
        )
