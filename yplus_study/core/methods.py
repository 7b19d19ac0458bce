"""The fitting methods, and what each needs from the stages before the fit.

The rest of the package asks a `Method` for these facts, and never compares its name. This module
needs no numpy, so that a mistake in a config is refused at once.
"""

from dataclasses import dataclass

from yplus_study.core.quantities import INTEGRAL, Y_PLUS, MeasuredQuantity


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
