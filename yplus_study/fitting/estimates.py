"""The numbers that a calibrated fit reports, each with its error."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.fitting.joint_model import JointFit, Posterior, evaluate
from yplus_study.fitting.line_model import Y_PLUS_SPREAD, Values, split
from yplus_study.fitting.lines import ComponentFit, InterloperFit, LineFit
from yplus_study.fitting.voigt import Lines, voigt

#: A component has a y+ of its own once the data have narrowed its prior to this share.
_SEPARATED = 0.7


@dataclass(frozen=True)
class Estimates:
    """A posterior in the data's unit, of which the model's unit of intensity is ``scale``."""

    joint: JointFit
    best: Posterior
    scale: float

    @cached_property
    def stepped(self) -> Values:
        return self.best.model.stepped(self.best.values)

    @cached_property
    def lines(self) -> Lines:
        return self.best.model.lines(self.best.values)

    def error(self, slopes: FloatArray) -> float:
        """Return the total 1σ error of a quantity with these derivatives by the parameters."""
        return math.sqrt(max(float(slopes @ self.best.covariance @ slopes), 0.0))

    def curves(self, velocity_kms: FloatArray) -> FloatArray:
        """Return each row of the model's lines, as (line, velocity), in the data's unit."""
        return self.scale * voigt(velocity_kms, self.lines)[0]

    def line(self, kind: str, n: int = 0) -> LineFit:
        """Describe the whole profile of one component's hydrogen, helium or carbon."""
        model, values, rows = self.best.model, self.best.values, self.best.model.rows(kind, n)
        area, centre, gaussian, lorentzian, _ = (field[rows] for field in self.lines)
        widest = np.argmax(np.abs(area) / gaussian)
        velocity = centre[widest] + (gaussian + np.abs(lorentzian))[widest] * np.linspace(
            -2, 2, 161
        )
        # The shape is kept apart from the area, which may be zero or negative for a faint line.
        amount = {"hydrogen": "area", "helium": "y_plus", "carbon": "carbon"}[kind]
        size, size_slopes = split(model.component(self.stepped, n)[amount])
        unit = values | {amount: 1.0} | ({f"{amount}_{n}": 0.0} if n and kind != "hydrogen" else {})
        shape, slopes = evaluate(model, unit, velocity, rows=rows)
        if kind == "hydrogen":
            own, own_slopes = split(model.component(model.stepped(unit), n)["area"])
            shape, slopes = shape / own, slopes / own - np.outer(shape, own_slopes) / own**2
        else:
            slopes[:, size_slopes != 0] = 0
        top = int(np.clip(np.argmax(shape), 1, len(shape) - 2))
        below, peak, above = shape[top - 1 : top + 2]
        peak += (above - below) ** 2 / max(8 * (2 * peak - above - below), 1e-30)
        edges, edge_slopes, steepness = [], [], np.gradient(shape, velocity)
        for side in (np.arange(top + 1), np.arange(top, len(velocity))[::-1]):
            rising = np.maximum.accumulate(shape[side])
            edges.append(float(np.interp(peak / 2, rising, velocity[side])))
            k = int(np.argmin(np.abs(velocity - edges[-1])))
            edge_slopes.append((slopes[top] / 2 - slopes[k]) / (steepness[k] or 1e-30))
        total, total_slopes = split(model.lines(self.stepped).area[rows].sum(axis=0))
        return LineFit(
            self.scale * float(size * peak),
            self.scale * self.error(size * slopes[top] + peak * size_slopes),
            (edges[0] + edges[1]) / 2,
            edges[1] - edges[0],
            self.error(edge_slopes[1] - edge_slopes[0]),
            self.error((edge_slopes[0] + edge_slopes[1]) / 2),
            self.scale * float(total),
            self.scale * self.error(total_slopes),
        )

    def components(self) -> tuple[ComponentFit, ...]:
        """Describe each component. The first is the one on which the spectra were aligned."""
        model, found = self.best.model, []
        for n in range(model.n_components):
            value, slopes = split(model.component(self.stepped, n)["y_plus"])
            separated = n == 0 or (
                self.error(split(self.stepped[f"y_plus_{n}"])[1]) < _SEPARATED * Y_PLUS_SPREAD
            )
            ratio = (float(value), self.error(slopes)) if separated else (math.nan, math.nan)
            carbon = self.line("carbon", n) if model.has_carbon else None
            found.append(
                ComponentFit(self.line("hydrogen", n), self.line("helium", n), carbon, *ratio)
            )
        return tuple(found)

    def interlopers(self) -> tuple[InterloperFit, ...]:
        """Describe each interloper."""
        ratios = (
            split(self.stepped[f"interloper_{n}"]) for n in range(len(self.best.model.neighbours))
        )
        return tuple(
            InterloperFit(neighbour.name, neighbour.offset_kms, float(value), self.error(slopes))
            for neighbour, (value, slopes) in zip(self.best.model.neighbours, ratios, strict=True)
        )
