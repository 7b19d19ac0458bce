"""What a method measures, and the values of y+ that nature is known to allow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

# The three limits on y+ mean different things, and each is used for one kind of decision.
#: Hardly any gas in the Galaxy has more. A component that has, unlike the others, is suspect.
HIGHEST_USUAL_Y_PLUS = 0.12
#: The most that is expected of any nebula. Searches and figures look no further.
HIGHEST_PLAUSIBLE_Y_PLUS = 0.15
#: Not even gas that a star's wind has enriched has more, so a higher value is not helium's.
HIGHEST_POSSIBLE_Y_PLUS = 0.2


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
