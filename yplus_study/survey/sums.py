"""An average as sums, so that the parts of it from different tiles can be added."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import GroupSums, sum_groups
from yplus_study.averaging.selection import Selection
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.interlopers import hydrogen_shares, neighbours_of
from yplus_study.fitting.line_model import Neighbour
from yplus_study.fitting.stack import Stack, blend_sums
from yplus_study.noise.channels import ChannelCorrelation
from yplus_study.uncertainty.noise_bias import noise_bias
from yplus_study.uncertainty.propagation import NoiseModel, NoiseSums, noise_adder, noise_model


@dataclass(frozen=True)
class AverageSums:
    """All that the fit needs to know about some spectra, in a form that adds up.

    Attributes
    ----------
    step_kms, velocity_kms
        The grid of the average.
    channels : ndarray
        The three rows of `GroupSums.channels`, the two of `GroupSums.lines`, and Σ w times the
        noise bias, as (6, channel).
    totals : ndarray
        `GroupSums.totals`, then the number of spectra, Σ wT, Σ wT × FWHM and Σ wT × centroid,
        and then `blend_sums`.
    rho : ndarray
        The correlation between channels, times Σ w.
    neighbours : tuple of Neighbour
        The interlopers, with their strengths times Σ wT.
    """

    step_kms: float
    velocity_kms: FloatArray
    channels: FloatArray
    totals: FloatArray
    noise: NoiseSums
    rho: FloatArray
    neighbours: tuple[Neighbour, ...]

    @classmethod
    def of(
        cls,
        spectra: Spectra,
        catalog: Catalog,
        weight: FloatArray,
        rows: IntArray,
        correlation: ChannelCorrelation,
        recipe: Recipe,
    ) -> Self:
        """Align and add up some usable rows."""
        alignment = Alignment.of(spectra, catalog.centre_kms, rows, recipe)
        velocity = alignment.velocity_kms
        noise, add_noise = noise_adder(alignment, rows, weight, catalog)
        sums = sum_groups(alignment, rows, 0 * rows, weight, catalog, add_noise)
        total, signal = weight[rows].sum(), weight[rows] * catalog.peak[rows]
        bias = noise_bias(
            spectra, catalog, Selection(rows, len(rows)), velocity, correlation, recipe
        )
        moments = signal.sum(), signal @ catalog.fwhm_kms[rows], signal @ catalog.centre_kms[rows]
        shares = hydrogen_shares(spectra.view(rows), signal)
        return cls(
            alignment.step_kms,
            velocity,
            np.vstack([sums.channels[0], sums.lines[0], total * bias]),
            np.array([*sums.totals[0], len(rows), *moments, *blend_sums(catalog, weight, rows)]),
            noise,
            total * correlation.rho,
            _scaled(neighbours_of(shares, spectra.transitions, velocity, recipe), moments[0]),
        )

    def __add__(self, other: "AverageSums") -> "AverageSums":
        step = max(self.step_kms, other.step_kms)
        ends = np.array([part.velocity_kms[[0, -1]] for part in (self, other)]) / step
        index = np.arange(np.ceil(ends.min() - 1e-6), np.floor(ends.max() + 1e-6) + 1)
        channels, rho = np.zeros((6, len(index))), np.zeros(max(len(self.rho), len(other.rho)))
        neighbours: dict[str, Neighbour] = {}
        for part in (self, other):
            own = np.round(part.velocity_kms / step, 6)
            channels += [np.interp(index, own, row, 0, 0) for row in part.channels]
            rho[: len(part.rho)] += part.rho
            for name, offset, ratio, spread in part.neighbours:
                before = neighbours.get(name, Neighbour(name, offset, 0.0, 0.0))
                neighbours[name] = Neighbour(name, offset, before[2] + ratio, before[3] + spread)
        totals, noise = self.totals + other.totals, self.noise + other.noise
        return AverageSums(
            step, step * index, channels, totals, noise, rho, (*neighbours.values(),)
        )

    @property
    def n_spectra(self) -> int:
        return round(float(self.totals[3]))

    @property
    def signal(self) -> float:
        """Σ wT."""
        return float(self.totals[4])

    @property
    def centroid_kms(self) -> float:
        """Where the average's zero lies on the data's own axis."""
        return float(self.totals[6] / self.signal)

    def stack(self, recipe: Recipe) -> "SummedStack":
        """Return the average, ready for a fitting method."""
        parts = self.channels[None, :3], self.totals[None, :3], self.channels[None, 3:5]
        average = GroupSums(self.velocity_kms, *parts).average(np.ones(1))
        correlation = ChannelCorrelation(self.rho / self.rho[0])
        neighbours = _scaled(self.neighbours, 1 / self.signal)
        return SummedStack(average, recipe, correlation, neighbours, self)

    def as_arrays(self) -> dict[str, Any]:
        """Return plain arrays, from which `from_arrays` makes the same sums."""
        own = "step_kms", "velocity_kms", "channels", "totals", "rho"
        return (
            {name: getattr(self, name) for name in own}
            | {f"noise_{name}": value for name, value in vars(self.noise).items()}
            | {"names": np.array([other.name for other in self.neighbours], dtype=str)}
            | {"neighbours": np.array([other[1:] for other in self.neighbours], dtype=float)}
        )

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        noise = NoiseSums(*(arrays[f"noise_{name}"] for name in ("keys", "totals", "channels")))
        named = zip(arrays["names"].tolist(), arrays["neighbours"].tolist(), strict=True)
        return cls(
            float(arrays["step_kms"]),
            arrays["velocity_kms"],
            arrays["channels"],
            arrays["totals"],
            noise,
            arrays["rho"],
            tuple(Neighbour(name, *numbers) for name, numbers in named),
        )


@dataclass(frozen=True)
class SummedStack(Stack):
    """A `Stack` of which only the sums are at hand."""

    sums: AverageSums

    @cached_property
    def noise(self) -> NoiseModel:
        return noise_model(self.sums.noise, self.average, self.correlation, self.recipe)

    @property
    def bias(self) -> FloatArray:
        return np.asarray(self.sums.channels[5] / self.sums.totals[0])

    @property
    def mean_line(self) -> tuple[float, float]:
        totals = self.sums.totals
        return float(totals[4] / totals[0]), float(totals[5] / totals[4])

    @property
    def blends(self) -> FloatArray:
        return self.sums.totals[7:]


def _scaled(neighbours: tuple[Neighbour, ...], factor: float) -> tuple[Neighbour, ...]:
    return tuple(
        other._replace(ratio=factor * other.ratio, ratio_spread=factor * other.ratio_spread)
        for other in neighbours
    )
