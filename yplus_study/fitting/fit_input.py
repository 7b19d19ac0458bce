"""What a fitting method is given: an average, and what is known about its noise."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

from yplus_study.averaging.average import Average
from yplus_study.averaging.interlopers import InterloperPrior
from yplus_study.averaging.noise.bootstrap import BlockBootstrap
from yplus_study.averaging.noise.propagation import NoiseModel, noise_model
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import FloatArray
from yplus_study.core.doppler import REDSHIFTED_KMS
from yplus_study.core.methods import Method
from yplus_study.core.transitions import C_KMS
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.gaussian_fits import fit_hydrogen, require_helium_channels
from yplus_study.fitting.lines import LineFit
from yplus_study.preparation.field.findings import OtherGas
from yplus_study.settings.recipe import Recipe


@dataclass(frozen=True)
class FitInput:
    """An average spectrum, with all that a fitting method may need to know about it.

    Most methods need only `average`, `recipe`, `first_fit` and `noise`. The last two are computed
    when they are first used.

    Attributes
    ----------
    sums : AverageSums
        The sums of the spectra and of their catalogue.
    recipe : Recipe
        The settings.
    bootstrap : BlockBootstrap or None
        The same spectra in blocks of sky, if the error is to come from resampling those.
    helium_widening : float
        The `Fit.helium_widening` that other spectra of the same field show. A faint helium line is
        expected to be as wide as it is there.
    known_y_plus : float or None
        A y+ that other spectra of the field show, or NaN for the usual one. If it is given, the
        average's own is held near it, so that hydrogen on helium can be told from helium.
    is_one_of_many : bool
        Whether its y+ is to be averaged with many others. Carbon that noise has made negative is
        then left so, up to 3σ. Holding it at zero gives one fit a smaller error, but raises the
        mean y+.
    """

    sums: AverageSums
    recipe: Recipe
    bootstrap: BlockBootstrap | None = None
    helium_widening: float = 0.0
    known_y_plus: float | None = None
    is_one_of_many: bool = False

    @property
    def average(self) -> Average:
        """The weighted average, before any baseline is removed."""
        return self.sums.average

    @cached_property
    def first_fit(self) -> Fit:
        """The polynomial through the baseline windows, and one Gaussian fitted to hydrogen."""
        if self.recipe.quantity.is_ratio:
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
        sums, line = self.sums, (self.sums.mean_peak, self.sums.mean_fwhm_kms)
        return noise_model(sums.noise, self.average, sums.correlation, self.recipe, line)

    @property
    def bias(self) -> FloatArray:
        """What the noise adds to each channel, for having also set the centroids and weights."""
        return self.sums.bias / self.sums.totals.weight

    @property
    def relative_variance(self) -> FloatArray:
        """The variance of each channel over that of the line-free ones, at equal coverage."""
        return 1 + self.sums.excess_variance / self.sums.totals.weight

    @property
    def offset_doubt_kms(self) -> float:
        """How far a redshift may move helium, where the velocity convention is not known."""
        totals, velocity_kms = self.sums.totals, abs(self.sums.centroid_kms)
        share = totals.unknown_convention / totals.signal * (velocity_kms > REDSHIFTED_KMS)
        return share * abs(self.recipe.helium_offset_kms) * velocity_kms / C_KMS

    @property
    def interlopers(self) -> tuple[InterloperPrior, ...]:
        """The lines of other transitions that lie in the average."""
        return tuple(prior.times(1 / self.sums.totals.area) for prior in self.sums.interlopers)

    @property
    def other_gas(self) -> tuple[OtherGas, ...]:
        """The gas that the field leads us to expect in the average, in km/s from hydrogen."""
        weight = self.sums.totals.weight
        return tuple(gas._replace(area=gas.area / weight) for gas in self.sums.other_gas)

    @property
    def stripes_rms(self) -> float:
        """The error that the scans' baselines give to the height of a line in the average."""
        return float(self.sums.totals.stripes**0.5 / self.sums.totals.weight)

    @property
    def transitions_error(self) -> float:
        """The error that y+ has because the transitions differ, which is 0 if they agree."""
        return self.sums.totals.disagreement / self.sums.totals.signal

    @property
    def blended_share(self) -> float:
        """The share of the hydrogen that comes from spectra with several components.

        One spectrum's worth is not counted, since it tells no more than the average itself does.
        """
        totals = self.sums.totals
        if not totals.blended:
            return 0.0
        return (totals.blended - totals.blended_squares / totals.blended) / totals.signal


def fit_with(given: FitInput, method: Method) -> Fit:
    """Fit an average with a method, whose module is imported only now."""
    module, _, function = method.function.rpartition(".")
    fit: Fit = getattr(import_module(module), function)(given)
    return fit
