"""What a fitting method returns."""

import math
from dataclasses import dataclass, field

from yplus_study.core.arrays import FloatArray
from yplus_study.core.notices import Notice
from yplus_study.core.transitions import InterloperFit
from yplus_study.fitting.calibrated.estimates import Estimates
from yplus_study.fitting.lines import ComponentFit, FeatureFit, LineFit, Ratio


@dataclass(frozen=True)
class Fit:
    """A model of an average. ``model`` includes ``baseline``. Both are on the average's grid.

    Attributes
    ----------
    hydrogen, helium : LineFit or None
        The lines of the component on which the spectra were aligned.
    components, interlopers : tuple
        Every component and every line of another transition, if the method fits them.
    baseline_err : ndarray or None
        The 1σ error of the baseline in each channel.
    parts : tuple of ndarray
        The lines of each component, and then of each interloper, in each channel.
    reduced_chi2, p_value : float
        χ² per degree of freedom, and the chance of a larger one if the method knows that.
    misfit : float
        The residuals over the noise on the scale of a line, or 1 if chance explains them.
    helium_widening : float
        The logarithm of helium's width over the width that its mass and hydrogen's width predict.
        It is 0 if the method makes no such prediction.
    features : tuple of FeatureFit
        The narrow lines, dips and steps that were fitted beside the lines of ionised gas.
    hydrogen_area : tuple of float
        The area of all the components' hydrogen, and its error.
    unit_helium : ndarray or None
        The helium that all the components would have in each channel if y+ were 1.
    helium_misshape : float
        By how many σ helium's centre or width, whichever is worse, differs from what is expected.
    estimates : Estimates or None
        The whole posterior of the calibrated method.
    """

    baseline: FloatArray
    model: FloatArray
    rms: float
    hydrogen: LineFit | None
    helium: LineFit | None = None
    ratio: Ratio | None = None
    notices: tuple[Notice, ...] = ()
    components: tuple[ComponentFit, ...] = ()
    interlopers: tuple[InterloperFit, ...] = ()
    baseline_err: FloatArray | None = None
    parts: tuple[FloatArray, ...] = ()
    reduced_chi2: float = math.nan
    p_value: float = math.nan
    misfit: float = math.nan
    helium_widening: float = 0.0
    features: tuple[FeatureFit, ...] = ()
    hydrogen_area: tuple[float, float] = (math.nan, math.nan)
    unit_helium: FloatArray | None = None
    helium_misshape: float = 0.0
    estimates: Estimates | None = field(default=None, repr=False, compare=False)
