"""The numbers that a calibrated fit reports, each with its error."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.transitions import InterloperFit
from yplus_study.fitting.joint_model import JointFit, Posterior, evaluate
from yplus_study.fitting.line_model import Y_PLUS_SPREAD, Values, split
from yplus_study.fitting.lines import DETECTION_SIGMA, ComponentFit, LineFit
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

    @cached_property
    def shown(self) -> list[int]:
        """The components to report: all but expected gas that this average does not confirm."""
        model, values = self.best.model, self.best.values
        variance = dict(zip(values, np.diag(self.best.covariance), strict=True))
        return [
            n
            for n in range(model.n_components)
            if n not in model.expected
            or values[f"area_{n}"] > DETECTION_SIGMA * math.sqrt(abs(variance[f"area_{n}"]))
        ]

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
        model = self.best.model
        return tuple(
            ComponentFit(
                self.line("hydrogen", n),
                self.line("helium", n),
                self.line("carbon", n) if model.has_carbon else None,
                *ratio,
            )
            for n, ratio in enumerate(self._own_y_plus())
            if n in self.shown
        )

    def _own_y_plus(self) -> list[tuple[float, float]]:
        """The y+ and the error of each component, or NaN if the data cannot separate it.

        A prior holds the components' y+ together. Where the data separate them it is taken out
        again, so that it does not hide a real difference.
        """
        model, covariance, names = self.best.model, self.best.covariance, list(self.best.values)
        point = np.array(list(self.best.values.values()))
        rows = {n: names.index(f"y_plus_{n}") for n in range(1, model.n_components)}
        separated = {0}
        for n in sorted(rows, key=lambda n: covariance[rows[n], rows[n]]):
            shared = covariance[rows[n]]
            if shared[rows[n]] < (_SEPARATED * Y_PLUS_SPREAD) ** 2:
                gain = shared / (Y_PLUS_SPREAD**2 - shared[rows[n]])
                point = point + gain * point[rows[n]]
                covariance = covariance + np.outer(gain, shared)
                separated.add(n)
        slopes = [split(model.component(self.stepped, n)["y_plus"])[1] for n in (0, *rows)]
        return [
            (float(slope @ point), math.sqrt(abs(float(slope @ covariance @ slope))))
            if n in separated
            else (math.nan, math.nan)
            for n, slope in enumerate(slopes)
        ]

    def interlopers(self) -> tuple[InterloperFit, ...]:
        """Describe each interloper."""
        ratios = (
            split(self.stepped[f"interloper_{n}"]) for n in range(len(self.best.model.interlopers))
        )
        return tuple(
            InterloperFit(interloper.name, interloper.offset_kms, float(value), self.error(slopes))
            for interloper, (value, slopes) in zip(self.best.model.interlopers, ratios, strict=True)
        )
