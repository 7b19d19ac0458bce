"""The weightings, the fitting methods, and what each method measures and needs.

The rest of the package asks a `Method` for these facts, and never compares its name. This module
needs no numpy, so that a mistake in a config is refused at once.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

# The three limits on y+ mean different things, and each is used for one kind of decision.
#: Hardly any gas in the Galaxy has more. A component that has, unlike the others, is suspect.
HIGHEST_USUAL_Y_PLUS = 0.12
#: The most that is expected of any nebula. Searches and figures look no further.
HIGHEST_PLAUSIBLE_Y_PLUS = 0.15
#: Not even gas that a star's wind has enriched has more, so a higher value is not helium's.
HIGHEST_POSSIBLE_Y_PLUS = 0.2
#: The fits of each kind of gas may all be biased by this share of their errors. It is the size of
#: what is left in crowded synthetic surveys, as ``docs/validation.md`` shows.
BIAS_FLOOR = 0.05
#: The weight of spectra with arrays of line peak T and channel noise σ: T / σ², 1 / σ² and 1. These
#: are equations 7, 11 and 14 of Anderson et al. 2023.
WEIGHTINGS: dict[str, Callable[[Any, Any], Any]] = {
    "intensity_noise": lambda peak, rms: peak / rms**2,
    "noise": lambda peak, rms: 1 / rms**2,
    "uniform": lambda peak, rms: rms**0,
}


@dataclass(frozen=True)
class MeasuredQuantity:
    """The number that a measurement is made for: `Y_PLUS`, or else the `INTEGRAL` of one line.

    Attributes
    ----------
    is_ratio : bool
        Whether it is the ratio of two lines, so that the data must cover the second one too.
    columns, images : tuple of str
        The names of its value, its error and its upper limit in a table of bins, and in a FITS map.
    name, title, line : str
        What a sentence calls it, what a caption calls it, and the line whose detection counts.
        `LineNames.fill` puts in the names of the lines.
    number_format : str
        How a table prints an upper limit on it.
    target : str
        The setting under ``map`` that sizes adaptive bins.
    target_words : str
        What that setting gives, with ``{}`` for its value.
    useful_limit : float
        An upper limit above this says nothing.
    """

    is_ratio: bool
    columns: tuple[str, str, str]
    images: tuple[str, str, str]
    name: str
    title: str
    line: str
    number_format: str
    target: str
    target_words: str
    useful_limit: float

    @property
    def key(self) -> str:
        """The name of its value in ``result.json``."""
        return self.columns[0]


Y_PLUS = MeasuredQuantity(
    is_ratio=True,
    columns=("y_plus", "y_plus_err_total", "y_plus_upper_limit"),
    images=("Y_PLUS", "Y_PLUS_ERR", "UPPER_LIMIT"),
    name="{ratio}",
    title="{Ratio}",
    line="{second}",
    number_format=".3f",
    target="target_error",
    target_words="an error of {:g}",
    useful_limit=HIGHEST_PLAUSIBLE_Y_PLUS,
)
INTEGRAL = MeasuredQuantity(
    is_ratio=False,
    columns=("integral", "integral_err", "integral_upper_limit"),
    images=("INTEGRAL", "INTEGRAL_ERR", "INTEGRAL_UPPER_LIMIT"),
    name="the integral",
    title="Integral of {main}",
    line="{main}",
    number_format=".3g",
    target="target_snr",
    target_words="a signal-to-noise ratio of {:g}",
    useful_limit=math.inf,
)


def quantity_in(summary: Mapping[str, Any]) -> MeasuredQuantity:
    """Return what a ``result.json`` reports. That is the integral if y+ had to be withheld.

    A map or a survey still reports the y+ of its parts if that of the whole is withheld.
    """
    has_parts = summary.get("y_plus_withheld") and {"n_bins", "n_sightlines"} & summary.keys()
    return INTEGRAL if summary.get("helium_detected") is None and not has_parts else Y_PLUS


@dataclass(frozen=True)
class Method:
    """One way to fit an average.

    Attributes
    ----------
    name : str
        The value of the setting ``method``.
    function : str
        The dotted path of the function that takes a `FitInput` and returns a `Fit`.
    quantity : MeasuredQuantity
        What it measures.
    models_blends : bool
        Whether it fits several components and other lines together with the baseline. Such a
        method needs none of the paper's cuts, and can judge each transition of a list.
    adapts_to_data : bool
        Whether it fits the windows that were not given to the data, and measures the noise of a
        short or smoothed band under the lines too.
    needs_field : bool
        Whether it uses what a whole field shows: other gas, stripes, and the noise along the band.
    propagates_noise : bool
        Whether y+ follows the noise nearly linearly, and takes its error from it. A bootstrap and
        the comparison of a map's bins both rely on that.
    is_papers_recipe : bool
        Whether it is the recipe of Anderson et al.: one Gaussian in each window, with the errors
        of their peaks and widths added in quadrature.
    """

    name: str
    function: str
    quantity: MeasuredQuantity = Y_PLUS
    models_blends: bool = False
    adapts_to_data: bool = False
    needs_field: bool = False
    propagates_noise: bool = False
    is_papers_recipe: bool = False


METHODS: dict[str, Method] = {}


def declare(method: Method) -> Method:
    """Make a method one of the choices of the setting ``method``."""
    return METHODS.setdefault(method.name, method)


def method_named(name: str | None) -> Method:
    """Return the method of a stored run. One that this version lacks is taken to need nothing."""
    return METHODS.get(name or "") or Method(name or "", "")


AVERAGE_ONLY = declare(
    Method("average_only", "yplus_study.fitting.integral.fit_main_line", quantity=INTEGRAL)
)
CALIBRATED = declare(
    Method(
        "calibrated",
        "yplus_study.fitting.calibrated.method.fit",
        models_blends=True,
        adapts_to_data=True,
        needs_field=True,
        propagates_noise=True,
    )
)
PUBLISHED = declare(Method("published", "yplus_study.fitting.published.fit", is_papers_recipe=True))
