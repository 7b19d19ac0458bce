"""What a fitting method is given: an average, and what is known about its noise."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import Average
from yplus_study.averaging.selection import Selection
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.gaussian_fits import fit_hydrogen, require_helium_channels
from yplus_study.fitting.line_model import Neighbour
from yplus_study.fitting.lines import Fit, LineFit
from yplus_study.noise.channels import ChannelCorrelation
from yplus_study.uncertainty.bootstrap import BlockBootstrap
from yplus_study.uncertainty.noise_bias import noise_bias
from yplus_study.uncertainty.propagation import NoiseModel, NoiseSums, noise_model


@dataclass(frozen=True)
class Stack(ABC):
    """An average spectrum, with all that a fitting method may need to know about it.

    Most methods need only `average`, `recipe`, `first_fit` and `noise`. The last two are computed
    when they are first used.

    Attributes
    ----------
    average : Average
        The weighted average, before any baseline is removed.
    recipe : Recipe
        The settings.
    correlation : ChannelCorrelation
        How much noise neighbouring channels share.
    neighbours : tuple of Neighbour
        The lines of other transitions that lie in the average.
    helium_widening : float
        The `Fit.helium_widening` that other spectra of the same field show.
    """

    average: Average
    recipe: Recipe
    correlation: ChannelCorrelation
    neighbours: tuple[Neighbour, ...]
    helium_widening: float = field(default=0.0, kw_only=True)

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

    @property
    @abstractmethod
    def noise(self) -> NoiseModel:
        """The noise of the average, with all that its spectra and its channels share."""

    @property
    @abstractmethod
    def bias(self) -> FloatArray:
        """What the noise adds to each channel, for having also set the centroids and weights."""

    @property
    @abstractmethod
    def mean_line(self) -> tuple[float, float]:
        """The weighted means of the catalogue's peaks, and of its FWHM in km/s."""

    @property
    @abstractmethod
    def blends(self) -> FloatArray:
        """The `blend_sums` of the spectra."""

    @property
    def blended_share(self) -> float:
        """The share of the hydrogen that comes from spectra with several components.

        One spectrum's worth is not counted, since it tells no more than the average itself does.
        """
        total, blended, squares = self.blends
        return float((blended - squares / blended) / total) if blended else 0.0

    def resampled_error(self, gradient: FloatArray) -> tuple[float, list[str]]:
        """Return the bootstrap error of ``gradient · average``, and any warning about it."""
        raise YPlusError("method.error=bootstrap needs the spectra, and these are only their sums.")


@dataclass(frozen=True)
class SpectraStack(Stack):
    """A `Stack` whose spectra are at hand, with their lines, weights and selection."""

    alignment: Alignment
    catalog: Catalog
    selection: Selection
    weight: FloatArray
    noise_sums: NoiseSums

    @cached_property
    def noise(self) -> NoiseModel:
        return noise_model(self.noise_sums, self.average, self.correlation, self.recipe)

    @cached_property
    def bias(self) -> FloatArray:
        given = self.alignment.spectra, self.catalog, self.selection, self.average.velocity_kms
        return noise_bias(*given, self.correlation, self.recipe)

    @property
    def mean_line(self) -> tuple[float, float]:
        rows = self.selection.rows
        signal = self.weight[rows] * self.catalog.peak[rows]
        fwhm = np.average(self.catalog.fwhm_kms[rows], weights=signal)
        return float(signal.sum() / self.weight[rows].sum()), float(fwhm)

    @property
    def blends(self) -> FloatArray:
        return blend_sums(self.catalog, self.weight, self.selection.rows)

    def resampled_error(self, gradient: FloatArray) -> tuple[float, list[str]]:
        given = self.alignment, self.selection.rows, self.weight, self.catalog, self.recipe
        resample, average = BlockBootstrap.of(*given), self.average.intensity
        error = resample(lambda other: float(np.nansum(gradient * (other - average))))
        return error, resample.warnings


def blend_sums(catalog: Catalog, weight: FloatArray, rows: IntArray) -> FloatArray:
    """Return Σ wT over some rows, and Σ wT and Σ (wT)² over those with several components."""
    signal = weight[rows] * catalog.peak[rows]
    blended = signal[catalog.n_components[rows] > 1]
    return np.array([signal.sum(), blended.sum(), blended @ blended])
