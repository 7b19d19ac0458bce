"""What a fitting method is given: an average, and the spectra that it was made from."""

from dataclasses import dataclass
from functools import cached_property

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import Average
from yplus_study.averaging.selection import Selection
from yplus_study.core.arrays import FloatArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.gaussian_fits import fit_hydrogen, require_helium_channels
from yplus_study.fitting.line_model import Neighbour
from yplus_study.fitting.lines import Fit, LineFit
from yplus_study.noise.channels import ChannelCorrelation
from yplus_study.uncertainty.propagation import NoiseModel, measure_noise


@dataclass(frozen=True)
class Stack:
    """An average spectrum, with all that a fitting method may need to know about it.

    Most methods need only `average`, `recipe`, `first_fit` and `noise`. The last two are computed
    when they are first used.

    Attributes
    ----------
    average : Average
        The weighted average, before any baseline is removed.
    recipe : Recipe
        The settings.
    alignment : Alignment
        The spectra, and how each was shifted.
    catalog : Catalog
        The hydrogen line and the rms of each spectrum.
    selection : Selection
        Which spectra were averaged.
    weight : ndarray
        The weight of each spectrum.
    correlation : ChannelCorrelation
        How much noise neighbouring channels share.
    neighbours : tuple of Neighbour
        The lines of other transitions that lie in the average.
    """

    average: Average
    recipe: Recipe
    alignment: Alignment
    catalog: Catalog
    selection: Selection
    weight: FloatArray
    correlation: ChannelCorrelation
    neighbours: tuple[Neighbour, ...] = ()

    @cached_property
    def first_fit(self) -> Fit:
        """The polynomial through the baseline windows, and one Gaussian fitted to hydrogen."""
        if self.recipe.measures_helium:
            require_helium_channels(self.average, self.recipe)
        return fit_hydrogen(self.average, self.recipe)

    @property
    def hydrogen(self) -> LineFit:
        """The Gaussian of `first_fit`. A method that measures helium always has one."""
        assert self.first_fit.hydrogen is not None
        return self.first_fit.hydrogen

    @cached_property
    def noise(self) -> NoiseModel:
        """The noise of the average, with all that its spectra and its channels share."""
        rows = self.selection.rows
        return measure_noise(
            self.alignment, rows, self.weight, self.catalog, self.average, self.correlation
        )
