"""What the figures of a map show: y+, or the integral if there is no line ratio."""

import math
from typing import NamedTuple, Self

from yplus_study.reporting.style import with_unit
from yplus_study.results.measurement import Measurement


class Mapped(NamedTuple):
    """A quantity of the bins.

    Attributes
    ----------
    columns, images : tuple of str
        Where the table and the images have its value, its error and its upper limit.
    label, error_label : str
        What an axis calls it, and its error.
    useful_limit : float
        An upper limit above this says nothing.
    """

    columns: tuple[str, str, str]
    images: tuple[str, str, str]
    label: str
    error_label: str
    useful_limit: float = math.inf

    @classmethod
    def of(cls, whole: Measurement) -> Self:
        if whole.recipe.measures_helium:
            columns = "y_plus", "y_plus_err_total", "y_plus_upper_limit"
            # Hardly any gas has a y+ above 0.15.
            return cls(
                columns, ("Y_PLUS", "Y_PLUS_ERR", "UPPER_LIMIT"), "$y^+$", "1σ error of $y^+$", 0.15
            )
        columns = "integral", "integral_err", "integral_upper_limit"
        unit = with_unit("", f"{whole.unit} km/s".strip()).replace("km/s", "km s$^{-1}$")
        images = "INTEGRAL", "INTEGRAL_ERR", "INTEGRAL_UPPER_LIMIT"
        return cls(
            columns, images, f"Integral of hydrogen{unit}", f"1σ error of the integral{unit}"
        )

    @property
    def is_ratio(self) -> bool:
        return self.columns[0] == "y_plus"
