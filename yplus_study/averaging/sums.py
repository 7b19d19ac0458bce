"""An average as sums, so that the parts of it from different tiles can be added."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.averaging.agreement import agreement
from yplus_study.averaging.average import Average, GroupSums
from yplus_study.averaging.interlopers import InterloperPrior, hydrogen_shares, interloper_priors
from yplus_study.averaging.noise.bias import noise_bias
from yplus_study.averaging.noise.propagation import NoiseSums
from yplus_study.averaging.noise.shape import variance_of_spectra
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.averaging.windows import Sampling
from yplus_study.core.arrays import FloatArray
from yplus_study.preparation.field.findings import OtherGas, merged_gas
from yplus_study.preparation.noise.channels import ChannelCorrelation

#: This many of the largest weights are kept, to tell whether a few spectra carry the average.
_N_HEAVIEST = 10_000
#: A cloud on helium below this share of hydrogen's peak needs no place in the fit.
_FAINTEST_CLOUD = 1e-4


class Totals(NamedTuple):
    """Sums over spectra of weight w, whose hydrogen has the peak T.

    Attributes
    ----------
    n_spectra : float
        The number of spectra.
    weight, signal : float
        Σ w and Σ wT.
    area, centroid : float
        Σ wT × FWHM and Σ wT × centroid.
    blended, blended_squares : float
        Σ wT and Σ (wT)² over the spectra that have several components.
    unknown_convention : float
        Σ wT over the spectra that do not say whether their velocities are radio or optical.
    stripes : float
        What the scans' baselines add to the variance of a line's height in Σ wS.
    noise_doubt : float
        Σ w times the square of `ChannelCorrelation.doubt`.
    disagreement : float
        Σ wT times the error that y+ has because the transitions differ.
    """

    n_spectra: float
    weight: float
    signal: float
    area: float
    centroid: float
    blended: float
    blended_squares: float
    unknown_convention: float
    stripes: float
    noise_doubt: float
    disagreement: float = 0.0

    @classmethod
    def of(cls, weighted: WeightedSpectra) -> Self:
        """Add up the selected spectra."""
        rows = weighted.selection.rows
        lines, weight = weighted.catalog.take(rows), weighted.weight[rows]
        signal = weight * lines.peak
        blended = signal[lines.n_components > 1]
        # The zero of a bare array's velocities may be anywhere, so it implies no redshift.
        is_unknown = not weighted.spectra.convention and weighted.spectra.rest_hz is not None
        test = agreement(weighted.spectra.transitions)
        return cls(
            n_spectra=len(rows),
            weight=float(weight.sum()),
            signal=float(signal.sum()),
            area=float(signal @ lines.fwhm_kms),
            centroid=float(signal @ lines.centre_kms),
            blended=float(blended.sum()),
            blended_squares=float(blended @ blended),
            unknown_convention=float(signal.sum()) if is_unknown else 0.0,
            stripes=sum(
                stripes.variance(weighted.spectra, rows, weight)
                for stripes in weighted.findings.stripes
            ),
            noise_doubt=float(weight.sum()) * weighted.correlation.doubt**2,
            disagreement=float(signal.sum()) * test.excess_error if test else 0.0,
        )


@dataclass(frozen=True)
class AverageSums:
    """All that the fit needs to know about some spectra, in a form that adds up.

    Attributes
    ----------
    unit : str
        The unit of the intensities.
    frame : str
        The standard of rest of the centroids. It is empty if it is unknown, or they have several.
    step_kms : float
        The width of the average's channels.
    spectra : GroupSums
        The aligned spectra, as one group.
    totals : Totals
        The sums of their catalogue.
    noise : NoiseSums
        The sums from which the noise of the average is measured.
    bias, rho : ndarray
        The `noise_bias` of each channel, and the correlation between channels, both times Σ w.
    excess_variance : ndarray
        By what share each channel's variance exceeds that of the line-free ones, times Σ w.
    interlopers : tuple of InterloperPrior
        The lines of other transitions, with their strengths times `Totals.area`.
    other_gas : tuple of OtherGas
        The gas that is expected elsewhere, in km/s from hydrogen, with its areas times Σ w.
    heaviest : ndarray
        The largest weights, in falling order.
    """

    unit: str
    frame: str
    step_kms: float
    spectra: GroupSums
    totals: Totals
    noise: NoiseSums
    bias: FloatArray
    excess_variance: FloatArray
    rho: FloatArray
    interlopers: tuple[InterloperPrior, ...]
    other_gas: tuple[OtherGas, ...]
    heaviest: FloatArray

    @classmethod
    def of(cls, weighted: WeightedSpectra, spectra: GroupSums, noise: NoiseSums) -> Self:
        """Complete the sums of the selected spectra with what follows from their catalogue."""
        totals, velocity, recipe = Totals.of(weighted), spectra.velocity_kms, weighted.recipe
        fits, shares = weighted.spectra.transitions, hydrogen_shares(weighted)
        priors = interloper_priors(shares, fits, velocity, recipe)
        return cls(
            unit=weighted.spectra.unit,
            frame=weighted.spectra.header.velocity_frame or "",
            step_kms=weighted.alignment.step_kms,
            spectra=spectra,
            totals=totals,
            noise=noise,
            bias=totals.weight * noise_bias(weighted),
            excess_variance=totals.weight * (variance_of_spectra(weighted) - 1),
            rho=totals.weight * weighted.correlation.rho,
            interlopers=tuple(prior.times(totals.area) for prior in priors),
            other_gas=_other_gas(weighted, totals),
            heaviest=_heaviest(weighted.weight[weighted.selection.rows]),
        )

    def __add__(self, other: "AverageSums") -> "AverageSums":
        """Add sums on the wider channels of the two, over all that either covers."""
        parts, step = (self, other), max(self.step_kms, other.step_kms)
        ends = np.array([part.spectra.velocity_kms[[0, -1]] for part in parts]) / step
        index = np.arange(np.ceil(ends.min() - 1e-6), np.floor(ends.max() + 1e-6) + 1)

        def added(mine: FloatArray, theirs: FloatArray) -> FloatArray:
            total = np.zeros((*mine.shape[:-1], len(index)))
            for part, values in zip(parts, (mine, theirs), strict=True):
                channels = np.round(part.spectra.velocity_kms / step, 6)
                for row in np.ndindex(values.shape[:-1]):
                    total[row] += np.interp(index, channels, values[row], left=0, right=0)
            return total

        rho = np.zeros(max(len(self.rho), len(other.rho)))
        for part in parts:
            rho[: len(part.rho)] += part.rho
        return AverageSums(
            unit=self.unit,
            frame=self.frame if self.frame == other.frame else "",
            step_kms=step,
            spectra=GroupSums(
                velocity_kms=step * index,
                channels=added(self.spectra.channels, other.spectra.channels),
                totals=self.spectra.totals + other.spectra.totals,
                lines=added(self.spectra.lines, other.spectra.lines),
            ),
            totals=Totals(*np.add(self.totals, other.totals).tolist()),
            noise=self.noise + other.noise,
            bias=added(self.bias, other.bias),
            excess_variance=added(self.excess_variance, other.excess_variance),
            rho=rho,
            interlopers=_added_by_name(self.interlopers + other.interlopers),
            other_gas=merged_gas(self.other_gas + other.other_gas),
            heaviest=_heaviest(np.append(self.heaviest, other.heaviest)),
        )

    def with_intensity(self, intensity: FloatArray) -> "AverageSums":
        """Return sums that differ only in their average. A channel that is NaN becomes blank."""
        channels, is_known = self.spectra.channels.copy(), np.isfinite(intensity)
        channels[0, 0] += channels[0, 1] * np.nan_to_num(intensity - self.average.intensity)
        lines = self.spectra.lines.copy()
        lines[0, 0] *= is_known
        spectra = replace(self.spectra, channels=channels * is_known, lines=lines)
        return replace(self, spectra=spectra)

    def with_noise(self, factor: float) -> "AverageSums":
        """Return sums whose noise is taken to be larger by a factor. The average is the same."""
        channels = self.spectra.channels * np.array([1.0, 1.0, factor**2])[:, None]
        spectra, noise = replace(self.spectra, channels=channels), self.noise.scaled(factor)
        return replace(self, spectra=spectra, noise=noise)

    @cached_property
    def average(self) -> Average:
        """The weighted average, before any baseline is removed."""
        return self.spectra.average(np.ones(1))

    @property
    def correlation(self) -> ChannelCorrelation:
        """How much noise neighbouring channels share."""
        doubt = (self.totals.noise_doubt / self.totals.weight) ** 0.5
        return ChannelCorrelation(self.rho / self.rho[0], doubt)

    @property
    def sampling(self) -> Sampling:
        """The width of the average's line and channels, and its band."""
        low, high = self.spectra.velocity_kms[[0, -1]]
        return Sampling(self.mean_fwhm_kms, self.step_kms, low, high)

    @property
    def n_spectra(self) -> int:
        return round(self.totals.n_spectra)

    @property
    def mean_peak(self) -> float:
        """The weighted mean of the catalogue's peaks."""
        return self.totals.signal / self.totals.weight

    @property
    def mean_fwhm_kms(self) -> float:
        """The mean of the catalogue's widths, by each spectrum's share of the signal."""
        return self.totals.area / self.totals.signal

    @property
    def centroid_kms(self) -> float:
        """Where the average's zero lies on the data's own axis: the mean centroid, by signal."""
        return self.totals.centroid / self.totals.signal

    def as_arrays(self) -> dict[str, Any]:
        """Return plain arrays, from which `from_arrays` makes the same sums."""
        plain = (
            "unit",
            "frame",
            "step_kms",
            "totals",
            "bias",
            "rho",
            "other_gas",
            "heaviest",
            "excess_variance",
        )
        return (
            {name: np.asarray(getattr(self, name)) for name in plain}
            | {f"spectra_{name}": value for name, value in vars(self.spectra).items()}
            | {f"noise_{name}": value for name, value in vars(self.noise).items()}
            | {"interloper_names": np.array([prior.name for prior in self.interlopers], dtype=str)}
            | {"interlopers": np.array([prior[1:] for prior in self.interlopers], dtype=float)}
        )

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        def under(prefix: str) -> dict[str, Any]:
            names = (name for name in arrays if name.startswith(prefix))
            return {name.removeprefix(prefix): arrays[name] for name in names}

        priors = zip(arrays["interloper_names"], arrays["interlopers"].tolist(), strict=True)
        return cls(
            unit=str(arrays["unit"]),
            frame=str(arrays.get("frame", "")),  # The run folders of release 0.4.0 have none.
            step_kms=float(arrays["step_kms"]),
            spectra=GroupSums(**under("spectra_")),
            totals=Totals(*arrays["totals"].tolist()),
            noise=NoiseSums(**under("noise_")),
            bias=arrays["bias"],
            excess_variance=arrays["excess_variance"],
            rho=arrays["rho"],
            interlopers=tuple(InterloperPrior(str(name), *numbers) for name, numbers in priors),
            other_gas=tuple(OtherGas(*numbers) for numbers in arrays["other_gas"].tolist()),
            heaviest=arrays["heaviest"],
        )


def _other_gas(weighted: WeightedSpectra, totals: Totals) -> tuple[OtherGas, ...]:
    """Return the field's widespread gas, and what the selected spectra hold of compact clouds."""
    recipe, rows, clouds = weighted.recipe, weighted.selection.rows, weighted.catalog.cloud_peak
    found = [
        OtherGas(totals.weight * area, centre_kms - totals.centroid / totals.signal, fwhm_kms)
        for area, centre_kms, fwhm_kms in weighted.findings.other_gas
    ]
    peak = 0.0 if clouds is None else float(weighted.weight[rows] @ clouds[rows])
    if peak > _FAINTEST_CLOUD * totals.signal:
        found.append(OtherGas.of_peak(peak, recipe.helium_offset_kms, recipe.nominal_fwhm_kms))
    return merged_gas(found)


def _heaviest(weight: FloatArray) -> FloatArray:
    return np.sort(weight)[::-1][:_N_HEAVIEST].copy()


def _added_by_name(priors: tuple[InterloperPrior, ...]) -> tuple[InterloperPrior, ...]:
    added: dict[str, InterloperPrior] = {}
    for prior in priors:
        before = added.get(prior.name, prior.times(0.0))
        added[prior.name] = prior._replace(
            ratio=before.ratio + prior.ratio, ratio_spread=before.ratio_spread + prior.ratio_spread
        )
    return tuple(added.values())
