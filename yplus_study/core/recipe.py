"""Every choice that shapes a measurement, checked before any data is read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

from yplus_study.core.errors import require
from yplus_study.core.methods import AVERAGE_ONLY, METHODS, Method
from yplus_study.core.names import LineNames
from yplus_study.core.quantities import MeasuredQuantity
from yplus_study.core.settings import (
    Check,
    NotGiven,
    UsualCount,
    UsualRatio,
    UsualWindows,
    Window,
    as_lists,
    between,
    boolean,
    declared_in,
    each,
    idle_notices,
    one_of,
    setting,
    show_window,
    values_in,
    whole,
    window,
)
from yplus_study.core.source import modules_in
from yplus_study.core.transitions import ELEMENTS, chosen_transitions

WEIGHTINGS = modules_in("averaging/weightings")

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
#: A spectrum with fewer channels cannot give both a line and an rms.
MIN_CHANNELS = 16
#: No line pair is this far apart, so a larger offset was typed in m/s.
MAX_OFFSET_KMS = 5000.0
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


class _Names(tuple[str, ...]):
    """Names that a `Recipe` has listed itself, as opposed to ones that were read from a file."""


class _Priors(dict[str, tuple[float, ...]]):
    """A mapping that leaves a recipe able to be the key of a dictionary."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _priors(key: str, priors: Any) -> _Priors:
    priors = {} if priors is None else priors
    require(hasattr(priors, "items"), f"{key} takes names, each with [mean,spread].")
    checked = _Priors()
    for name, pair in priors.items():
        require(name in PRIORS, f"{key} has no {name}. Choose from {', '.join(PRIORS)}.")
        checked[name] = mean, spread = each(between(-1e6, 1e6), length=2)(f"{key}.{name}", pair)
        require(spread >= 0, f"{key}.{name} is [mean,spread], and a spread is 0 or more.")
        is_positive = name.endswith(("width", "temperature"))
        require(mean > 0 or not is_positive, f"{key}.{name} needs a mean above 0.")
    return checked


def seed_setting() -> Any:
    """Declare ``seed``, which a recipe shares with the commands that measure nothing."""
    description = "The seed of everything random."
    return setting(0, description, whole(0, 2**63), key="seed", after_catalog=True)


def name_or_function(*names: str) -> Check:
    """A check that the value is a function, or one of these names."""
    return lambda key, value: value if callable(value) else one_of(*names)(key, value)


def _line_name(key: str, name: Any) -> str:
    require(
        isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 30,
        f"{key} is {name!r}; give a name of 1 to 30 characters, such as HCN.",
    )
    return str(name).strip()


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The settings that lead from spectra to y+.

    Each attribute is one config key, with the default of the ``yplus`` command.
    ``docs/configuration.md`` lists them. Windows are in km/s from the hydrogen centroid.

    ``weighting`` may be your own function ``f(peak, rms)``, as for `weights`. With ``seed=None``
    the random numbers differ each time. For any other number that cannot be left out, None means
    its default. ``Recipe(**dataclasses.asdict(recipe))`` gives the same recipe, also through JSON.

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
        True, "Whether runs of exact zeros are taken as blanks.", boolean, key="cleaning.zeros"
    )
    flag_spikes: bool = setting(
        True,
        "Whether spikes and dips of a few channels are found and left out.",
        boolean,
        key="cleaning.spikes",
    )
    refuse_clipped: bool = setting(
        True,
        "Whether data that were clipped at a threshold are refused. If not, they bring a warning.",
        boolean,
        key="cleaning.refuse_clipped",
    )
    exclude_kms: Sequence[Window] | None = setting(
        None,
        "Ranges to leave out, on the data's own velocity axis, such as `[[-35,-30]]`.",
        each(window()),
        key="cleaning.exclude_kms",
    )
    search_kms: Window | None = setting(
        None,
        "`[low,high]` for the centroids, on the data's velocity axis. Components outside it do "
        "not count. By default the whole band is searched.",
        window(),
        key="catalog.search_kms",
    )
    max_components: int | None = setting(
        UsualCount(1),
        "Spectra with more components are left out, unless that leaves none. `null` keeps all, "
        "aligned on the strongest. `auto` is 1 under the paper's cuts, and else `null`.",
        whole(1, 100),
        key="catalog.max_components",
        after_catalog=True,
    )
    paper_cuts: bool = setting(
        False,
        "Whether to average only the spaxels that show one line of their own, as the paper does. "
        "Otherwise blends are kept, and faint spaxels take their lines from their neighbours. "
        "`method=published` always makes these cuts.",
        boolean,
        key="catalog.paper_cuts",
        after_catalog=True,
    )
    min_snr: float = setting(
        5.0,
        "The SNR, over the whole line, that a component needs.",
        between(4, 1e6),
        key="catalog.min_snr",
    )
    max_fwhm_kms: float = setting(
        UsualRatio(80.0),
        "Anything broader than this is taken for baseline. By default it is 80 km/s. With "
        "`method=average_only` it is 40 % of the band, or twice a window that you give.",
        between(1e-3, MAX_OFFSET_KMS),
        key="catalog.max_fwhm_kms",
        only=("fit", "tracer"),
    )
    min_peak_ratio: float = setting(
        0.1,
        "A component below this share of the tallest does not count.",
        between(0.01, 1),
        key="catalog.min_peak_ratio",
        only=("fit",),
    )
    max_companion_ratio: float = setting(
        0.4,
        "The largest area, relative to hydrogen, that passes as its helium or carbon.",
        between(0, 1),
        key="catalog.max_companion_ratio",
        only=("fit",),
    )
    main_name: str | None = setting(
        None,
        "What figures, tables and text call the line that the spectra are aligned on. By default "
        "the rest frequency names it.",
        _line_name,
        key="lines.main_name",
        after_catalog=True,
    )
    second_name: str | None = setting(
        None,
        "What they call the line at `lines.helium_offset_kms`.",
        _line_name,
        key="lines.second_name",
        after_catalog=True,
    )
    helium_offset_kms: float = setting(
        HELIUM_OFFSET_KMS,
        "Where helium lies from hydrogen. Other values measure any other pair of lines.",
        between(-MAX_OFFSET_KMS, MAX_OFFSET_KMS),
        key="lines.helium_offset_kms",
    )
    carbon_offset_kms: float | None = setting(
        -149.56,
        "Where carbon lies from hydrogen. `null` leaves carbon out of the model.",
        between(-MAX_OFFSET_KMS, MAX_OFFSET_KMS),
        key="lines.carbon_offset_kms",
    )
    helium_width_ratio: float = setting(
        UsualRatio(0.77),
        "The expected width of helium over that of hydrogen, from which the fit may depart. By "
        "default it follows from their thermal widths, and `method=published` takes 0.77.",
        between(0.1, 10),
        key="lines.helium_width_ratio",
        after_catalog=True,
    )
    transitions: Sequence[str | int] | None = setting(
        None,
        "The transitions to use, such as `[H109a,H110a]` or `[109,110]`. A minus sign leaves one "
        "out, as in `[-H99a]`. By default all that the data hold are used.",
        chosen_transitions,
        key="lines.transitions",
    )
    element: str = setting(
        "H",
        "The element whose transitions are stacked: `H`, `He`, `C` or `S`. Only hydrogen has a y+, "
        "so any other gives the integral, as `method=average_only` does.",
        one_of(*ELEMENTS),
        key="lines.element",
    )
    model_interlopers: bool = setting(
        True,
        "Whether the lines of other transitions are modelled, where the rest frequency names them.",
        boolean,
        key="lines.interlopers",
    )
    recognise: bool = setting(
        True,
        "Whether y+ is withheld if the line's width, sign, velocity or frequency shows that it is "
        "no hydrogen recombination line.",
        boolean,
        key="lines.recognise",
        after_catalog=True,
    )
    hydrogen_window: Window = setting(
        UsualWindows((-20.0, 20.0)),
        "The range from which hydrogen is fitted. By default it is `[-20,20]`, and the calibrated "
        "method then takes all the channels up to the baseline windows. An integral is summed over "
        "this window if you give it, and else over the whole line.",
        window(MAX_OFFSET_KMS),
        key="windows.hydrogen",
    )
    helium_window: Window = setting(
        UsualWindows((-135.0, -110.0)),
        "The range from which helium is fitted. By default it is `[-135,-110]`, widened likewise.",
        window(MAX_OFFSET_KMS),
        key="windows.helium",
        after_catalog=True,
    )
    baseline_order: int = setting(
        5,
        "The order of the polynomial baseline, from 0 to 15. A flexible baseline takes it as "
        "the most. In a config, `null` is short for `baseline.model=none`.",
        whole(0, 15),
        key="baseline.order",
        null_means={"baseline_model": "none"},
        after_catalog=True,
    )
    least_baseline_order: int = setting(
        2,
        "A flexible baseline is free up to this order. It takes the higher orders only as far as "
        "the data ask for them.",
        whole(0, 15),
        key="baseline.least_order",
        after_catalog=True,
    )
    baseline_windows: Sequence[Window] = setting(
        UsualWindows(((-300.0, -170.0), (-88.0, -60.0), (60.0, 200.0))),
        "The line-free ranges. The average spans them, as far as the data reach. By default they "
        "are `[[-300,-170],[-88,-60],[60,200]]`, which all but `method=published` fit to the data.",
        each(window(MAX_OFFSET_KMS)),
        key="baseline.windows",
        after_catalog=True,
    )
    baseline_model: str = setting(
        "flexible",
        "A `flexible` baseline adds ripples and smooth structure to the polynomial, as far as the "
        "data ask for them, and gives their error. `polynomial` adds nothing, and has "
        "exactly `baseline.order`. With `method=average_only`, `none` subtracts no "
        "baseline at all.",
        one_of("flexible", "polynomial", "none"),
        key="baseline.model",
        after_catalog=True,
    )
    weighting: Weighting = setting(
        "auto",
        "The weight of each spectrum. `auto` is `intensity_noise` for a line ratio, and `uniform` "
        "for an integral. The choices are `intensity_noise` (T / σ²), `noise` (1 / σ²), `uniform`, "
        "`power` (Tᵃ / σᵇ), or a `map`. From Python, it may also be a function of the peak and the "
        "rms.",
        name_or_function("auto", *WEIGHTINGS, "power", "map"),
        key="weighting.name",
        after_catalog=True,
    )
    weighting_a: float = setting(
        1.0,
        "The power a of the peak, in w = Tᵃ / σᵇ.",
        between(0, 4),
        key="weighting.a",
        only=("power",),
        after_catalog=True,
    )
    weighting_b: float = setting(
        2.0,
        "The power b of the rms. The paper's weightings are (a, b) = (1, 2), (0, 2) and (0, 0).",
        between(0, 4),
        key="weighting.b",
        only=("power",),
        after_catalog=True,
    )
    selection: str = setting(
        "all",
        "Average `all` usable spectra, or with `snr_max` the best, as many as maximise the SNR.",
        one_of("all", "snr_max"),
        key="selection.name",
        after_catalog=True,
    )
    criterion: str = setting(
        "measured",
        "Maximise the SNR that is `measured` in the running average, or the `predicted` one.",
        one_of("measured", "predicted"),
        key="selection.criterion",
        needs="selection=snr_max",
        after_catalog=True,
    )
    buffer: int | None = setting(
        100,
        "The search ends once this many more spectra bring no new maximum of the measured SNR. "
        "With `null` it goes through them all.",
        whole(1, 1e9),
        key="selection.buffer",
        needs="selection=snr_max",
        after_catalog=True,
    )
    method: str = setting(
        "calibrated",
        "The fit: `calibrated`, the paper's `published`, or `average_only` for no line ratio.",
        one_of(*sorted(METHODS)),
        key="method.name",
    )
    components: int | None = setting(
        None,
        f"How many hydrogen components are fitted to the average, from 1 to {MAX_COMPONENTS}. By "
        "default the evidence decides.",
        whole(1, MAX_COMPONENTS),
        key="method.components",
        only=("calibrated",),
        after_catalog=True,
    )
    component_kms: Sequence[float] | None = setting(
        None,
        "Further hydrogen components that are always fitted, at about these velocities from the "
        "first, such as `[-45,30]`.",
        each(between(-MAX_OFFSET_KMS, MAX_OFFSET_KMS)),
        key="method.component_kms",
        only=("calibrated",),
        after_catalog=True,
    )
    priors: Mapping[str, Sequence[float]] = setting(
        {},
        "`[mean,spread]` for any of [the priors](method.md#priors), such as "
        "`{helium_temperature: [7000,500]}`. A spread of 0 fixes the parameter.",
        _priors,
        key="method.priors",
        only=("calibrated",),
        after_catalog=True,
    )
    model_other_gas: bool = setting(
        True,
        "Whether a cube is searched for other gas on its sightlines. Widespread gas is modelled, "
        "and compact clouds on helium are left out. If false, a y+ above 0.2 is believed too.",
        boolean,
        key="method.other_gas",
        only=("calibrated",),
        after_catalog=True,
    )
    error: str = setting(
        "propagated",
        "The statistical error is `propagated` from the measured noise, or from a `bootstrap`.",
        one_of("propagated", "bootstrap"),
        key="method.error",
        only=("calibrated",),
        after_catalog=True,
    )
    bootstrap_draws: int | None = setting(
        BOOTSTRAP_DRAWS,
        "How many times the bootstrap resamples the field.",
        whole(20, MAX_DRAWS),
        key="method.bootstrap_draws",
        only=("calibrated",),
        needs="method.error=bootstrap",
        after_catalog=True,
    )
    bootstrap_block_pixels: int | None = setting(
        None,
        "The side of the bootstrap's blocks. By default it is eight noise correlation lengths.",
        whole(1, 1e6),
        key="method.bootstrap_block_pixels",
        only=("calibrated",),
        needs="method.error=bootstrap",
        after_catalog=True,
    )
    continuum_in_spectra: bool | str = setting(
        "auto",
        "Whether the whole level under the line is the source's continuum, for the electron "
        "temperature. With `auto`, only the part that follows the line across a cube counts.",
        lambda key, value: value if value == "auto" else boolean(key, value),
        key="continuum.in_spectra",
        after_catalog=True,
    )
    continuum: float | None = setting(
        None,
        "The continuum under the average, in the file's unit, if it has been subtracted.",
        between(1e-12, 1e12),
        key="continuum.value",
        after_catalog=True,
    )
    continuum_error: float = setting(
        0.0,
        "The fractional error of the continuum relative to the line, such as 0.05.",
        between(0, 1),
        key="continuum.error",
        after_catalog=True,
    )
    icf: float | None = setting(
        None,
        "Your ionisation correction factor. With it, a run gives He/H = ICF × y+.",
        between(1, 100),
        key="abundance.icf",
        after_catalog=True,
    )
    icf_error: float = setting(
        0.0,
        "The 1σ error of that factor.",
        between(0, 100),
        key="abundance.icf_error",
        needs="abundance.icf",
        after_catalog=True,
    )
    metallicity: float | None = setting(
        None,
        "The mass fraction Z of metals, such as 0.02. With it, a run also gives helium's, Y.",
        between(0, 0.2),
        key="abundance.metallicity",
        needs="abundance.icf",
        after_catalog=True,
    )
    metallicity_error: float = setting(
        0.0,
        "The 1σ error of Z.",
        between(0, 0.2),
        key="abundance.metallicity_error",
        needs="abundance.metallicity",
        after_catalog=True,
    )
    target_error: float | None = setting(
        None,
        "An error of y+ that you need. The run says how much integration would reach it.",
        between(1e-5, 1),
        key="forecast.target_error",
        needs="method=calibrated",
        after_catalog=True,
    )
    seed: int | None = seed_setting()
    #: This is no setting. It names those whose default means more than its number, if they were
    #: not given. So a copy in which they have become plain numbers, as in JSON, measures the same.
    not_given: Sequence[str] = field(default=(), repr=False)
    #: Nor is this. It holds the windows that were fitted to the data in the place of those.
    fitted_windows: Sequence[Window] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        # `dataclasses.replace` passes on the old names, beside values that may be new.
        stored = () if isinstance(self.not_given, _Names) else self.not_given
        for declared in declared_in(self):
            name, default = declared.field.name, declared.field.default
            value = getattr(self, name)
            if (value is None and declared.field.type in (int, float)) or (
                name in stored and as_lists(value) == as_lists(default)
            ):
                value = default
            object.__setattr__(self, name, declared.checked(value))
        if self.element != "H":
            require(not self.fitting.is_papers_recipe, "method=published needs lines.element=H.")
            object.__setattr__(self, "method", AVERAGE_ONLY.name)
        require(
            self.has_baseline or not self.quantity.is_ratio,
            "baseline.order=null (baseline.model=none) needs method=average_only, since a faint "
            "line cannot be measured without a baseline.",
        )
        object.__setattr__(self, "fitted_windows", tuple(map(tuple, self.fitted_windows)))
        self._move_usual_baseline()
        names = [name for name, value in vars(self).items() if isinstance(value, NotGiven)]
        object.__setattr__(self, "not_given", _Names(names))
        self._check_windows()
        n_placed, most = len(self.component_kms or ()), self.components or MAX_COMPONENTS
        require(
            n_placed < most,
            f"method.component_kms adds {n_placed} to the first component, and at most {most} are "
            "fitted in all. Give fewer, or raise method.components.",
        )

    def _move_usual_baseline(self) -> None:
        """Lay the baseline windows beside another line, if the usual ones cannot serve for it."""
        if self.quantity.is_ratio or not isinstance(self.baseline_windows, NotGiven):
            return
        low, high = self.hydrogen_window
        overlaps = any(start < high and low < end for start, end in self.baseline_windows)
        if overlaps or not self.has_baseline:
            gap, reach = (share * (high - low) for share in _BESIDE_THE_LINE)
            beside = (low - reach, low - gap), (high + gap, high + reach)
            object.__setattr__(self, "baseline_windows", UsualWindows(beside))

    def changed(self, **settings: Any) -> "Recipe":
        """Return a recipe with other settings, which may be given as `Recipe` itself takes them."""
        return replace(self, **settings)

    def is_given(self, name: str) -> bool:
        """Whether the user chose a line's window, or the ``baseline_windows``."""
        windows = self.baseline_windows if name == "baseline_windows" else [getattr(self, name)]
        return name not in self.not_given and not set(windows) <= set(self.fitted_windows)

    def before_weighting(self) -> dict[str, object]:
        """Return the settings that the cleaning and the catalogue may depend on."""
        early = (declared for declared in declared_in(self) if not declared.setting.after_catalog)
        return {declared.key: getattr(self, declared.field.name) for declared in early}

    def idle_settings(self, catalog: str = "fit") -> list[str]:
        """Warn of each setting that was changed, but does nothing until another is."""
        notices = idle_notices(declared_in(self), values_in(self) | {"catalog": catalog})
        return [notice.message() for notice in notices]

    @property
    def fitting(self) -> Method:
        """The declaration of the method, which says what it needs from the other stages."""
        return METHODS[self.method]

    @property
    def quantity(self) -> MeasuredQuantity:
        """What the method measures: y+, or the integral of one line."""
        return self.fitting.quantity

    @property
    def line_windows(self) -> dict[str, Window]:
        """The windows of the lines that are measured, under their config keys."""
        windows = {"windows.hydrogen": self.hydrogen_window}
        if self.quantity.is_ratio:
            windows["windows.helium"] = self.helium_window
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
        return self.baseline_model != "none"

    @property
    def polynomial_order(self) -> int:
        """The order of the polynomial that is fitted, or −1 for one that has no term at all."""
        return self.baseline_order if self.has_baseline else -1

    @property
    def makes_paper_cuts(self) -> bool:
        """Whether only spaxels that show a line of their own are averaged."""
        return self.paper_cuts or self.fitting.is_papers_recipe

    @property
    def component_limit(self) -> int | None:
        """The most components that an averaged spectrum may have, with ``auto`` decided."""
        is_lifted = isinstance(self.max_components, NotGiven) and not self.makes_paper_cuts
        return None if is_lifted else self.max_components

    @property
    def uses_bootstrap(self) -> bool:
        """Whether the error comes from a bootstrap, which only the calibrated method offers."""
        return self.error == "bootstrap" and self.fitting.propagates_noise

    @property
    def measures_helium(self) -> bool:
        """Whether the method gives a line ratio."""
        return self.quantity.is_ratio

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
    def has_width_ratio(self) -> bool:
        """Whether the user gave ``helium_width_ratio``."""
        return not isinstance(self.helium_width_ratio, NotGiven)

    @property
    def nominal_fwhm_kms(self) -> float:
        """The width of the line that the hydrogen window suits: 27 km/s by default."""
        return (self.hydrogen_window[1] - self.hydrogen_window[0]) / 1.5

    @property
    def span_kms(self) -> tuple[float, float]:
        """The lowest and the highest velocity that the average covers."""
        edges = [edge for _, edges in self._windows() for edge in edges]
        return min(edges), max(edges)

    def _windows(self) -> list[tuple[str, Window]]:
        """Every window that is in use, with its config key."""
        baseline = (("baseline.windows", edges) for edges in self.baseline_windows)
        return [*self.line_windows.items(), *baseline]

    def _check_windows(self) -> None:
        low, high = self.hydrogen_window
        require(
            low < 0 < high,
            f"windows.hydrogen {show_window(self.hydrogen_window)} must contain 0: windows are "
            "in km/s from the hydrogen centroid.",
        )
        for (key, edges), (other_key, other) in combinations(self._windows(), 2):
            require(
                edges[1] <= other[0] or other[1] <= edges[0],
                f"{key} {show_window(edges)} overlaps {other_key} {show_window(other)}. "
                "Move one of them.",
            )
        low, high = self.helium_window
        require(
            not self.quantity.is_ratio or low < self.helium_offset_kms < high,
            f"windows.helium {show_window(self.helium_window)} must contain "
            f"lines.helium_offset_kms ({self.helium_offset_kms:g}). Change them together.",
        )
