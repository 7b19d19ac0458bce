"""The numbers that a calibrated fit reports, each with its error."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from yplus_study.core.arrays import GAUSSIAN_AREA, FloatArray
from yplus_study.core.transitions import InterloperFit
from yplus_study.fitting.feature_search import CARBON_REACH_KMS, is_near_carbon
from yplus_study.fitting.features import NARROW, STEP, FeatureFit
from yplus_study.fitting.joint_model import JointFit, Posterior, evaluate
from yplus_study.fitting.line_model import Y_PLUS_SPREAD, Values, split
from yplus_study.fitting.lines import DETECTION_SIGMA, ComponentFit, LineFit
from yplus_study.fitting.voigt import Lines, voigt

#: A component has a y+ of its own once the data have narrowed its prior to this share.
_SEPARATED = 0.7
#: Components closer than this share of their width make one peak with no shoulder.
_SAME_CLOUD_FWHM = 0.5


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

    def unit_helium(self, velocity_kms: FloatArray) -> FloatArray:
        """Return the helium that all the components would have if y+ were 1."""
        model = self.best.model
        alike = {f"y_plus_{n}": 0.0 for n in range(1, model.n_components)}
        values = self.best.values | alike | {"y_plus": 1.0}
        return self.scale * evaluate(model, values, velocity_kms, rows=model.rows("helium"))[0]

    @cached_property
    def clouds(self) -> list[list[int]]:
        """The `shown` components that make up each cloud. The first holds component 0.

        A lopsided line is fitted as several components, but they are one gas with one y+.
        """
        model, values = self.best.model, self.best.values
        parts = {n: model.component(values, n) for n in self.shown}
        clouds: list[list[int]] = []
        for n in sorted(parts, key=lambda n: (n > 0, -parts[n]["area"])):
            near = (
                cloud
                for cloud in clouds
                if abs(parts[n]["centre"] - (first := parts[cloud[0]])["centre"])
                < _SAME_CLOUD_FWHM * max(first["fwhm"], min(parts[n]["fwhm"], 2 * first["fwhm"]))
            )
            if (cloud := next(near, None)) is None:
                clouds.append([n])
            else:
                cloud.append(n)
        return sorted(clouds)

    def mean(self, values: Values, key: str, cloud: list[int]) -> Any:
        """Return the total area of a cloud, or the mean of another quantity weighted by area."""
        parts = [self.best.model.component(values, n) for n in cloud]
        area = sum(part["area"] for part in parts)
        return area if key == "area" else sum(part["area"] * part[key] for part in parts) / area

    def line(self, kind: str, cloud: list[int]) -> LineFit:
        """Describe the whole profile of one cloud's hydrogen, helium or carbon."""
        model, values = self.best.model, self.best.values
        # Carbon is narrow, so its parts would make no one profile. It is given that of the first.
        rows = [
            row for n in cloud[: 1 if kind == "carbon" else None] for row in model.rows(kind, n)
        ]
        area, centre, gaussian, lorentzian, _ = (field[rows] for field in self.lines)
        tallest = np.argmax(np.abs(area) / gaussian)
        reach = (gaussian + np.abs(lorentzian))[tallest] + np.ptp(centre) * (len(cloud) > 1)
        velocity = centre[tallest] + reach * np.linspace(-2, 2, 161)
        # The shape is kept apart from the area, which may be zero or negative for a faint line.
        amount = {"hydrogen": "area", "helium": "y_plus", "carbon": "carbon"}[kind]
        size, size_slopes = split(self.mean(self.stepped, amount, cloud))
        others = [f"{amount}_{n}" for n in cloud if n and kind != "hydrogen"]
        unit = values | {amount: 1.0} | dict.fromkeys(others, 0.0)
        shape, slopes = evaluate(model, unit, velocity, rows=rows)
        if kind != "hydrogen":
            slopes[:, [name in (amount, *others) for name in values]] = 0
        if kind != "helium":
            stepped = model.stepped(unit)
            own = self.mean(stepped, "area", cloud)
            if kind == "carbon":
                own = self.mean(stepped, "area", cloud[:1]) / own
            own, own_slopes = split(own)
            shape, slopes = shape / own, slopes / own - np.outer(shape, own_slopes) / own**2
        top = int(np.clip(np.argmax(shape), 1, len(shape) - 2))
        below, peak, above = shape[top - 1 : top + 2]
        peak += (above - below) ** 2 / max(8 * (2 * peak - above - below), 1e-30)
        edges, edge_slopes, steepness = [], [], np.gradient(shape, velocity)
        for side in (np.arange(top + 1), np.arange(top, len(velocity))[::-1]):
            rising = np.maximum.accumulate(shape[side])
            edges.append(float(np.interp(peak / 2, rising, velocity[side])))
            k = int(np.argmin(np.abs(velocity - edges[-1])))
            edge_slopes.append((slopes[top] / 2 - slopes[k]) / (steepness[k] or 1e-30))
        rows = [row for n in cloud for row in model.rows(kind, n)]
        total, total_slopes = split(model.lines(self.stepped).area[rows].sum(axis=0))
        lorentz, lorentz_slopes = split(self.mean(self.stepped, "lorentzian", cloud))
        is_voigt = kind == "hydrogen"
        return LineFit(
            peak=self.scale * float(size * peak),
            peak_err=self.scale * self.error(size * slopes[top] + peak * size_slopes),
            centre_kms=(edges[0] + edges[1]) / 2,
            fwhm_kms=edges[1] - edges[0],
            fwhm_err_kms=self.error(edge_slopes[1] - edge_slopes[0]),
            centre_err_kms=self.error((edge_slopes[0] + edge_slopes[1]) / 2),
            area=self.scale * float(total),
            area_err=self.scale * self.error(total_slopes),
            lorentz_fwhm_kms=float(lorentz) if is_voigt else math.nan,
            lorentz_fwhm_err_kms=self.error(lorentz_slopes) if is_voigt else math.nan,
        )

    def components(self, free: "Estimates") -> tuple[ComponentFit, ...]:
        """Describe each cloud. The first is the one on which the spectra were aligned.

        ``free`` is the same fit with no carbon held at zero, which gives the errors of carbon.
        """
        found = []
        for cloud, ratio in zip(self.clouds, self._own_y_plus(), strict=True):
            carbon = free.line("carbon", cloud) if self.best.model.has_carbon else None
            if carbon and carbon.area < 0 and self.best.model.pinned:
                carbon = replace(carbon, peak=0.0, area=0.0)
            hydrogen, helium = self.line("hydrogen", cloud), self.line("helium", cloud)
            found.append(ComponentFit(hydrogen, helium, carbon, *ratio))
        return tuple(found)

    def hydrogen_area(self) -> tuple[float, float]:
        """Return the area of all the hydrogen from ionised gas, and its error."""
        total, slopes = split(self.mean(self.stepped, "area", self.shown))
        return self.scale * float(total), self.scale * self.error(slopes)

    def features(self) -> tuple[FeatureFit, ...]:
        """Describe the narrow lines, the dips and the steps, in order of velocity."""
        model, found = self.best.model, []
        centres = [model.component(self.best.values, n)["centre"] for n in self.shown]
        for k, (kind, *_) in enumerate(model.features):
            size, centre, width = map(float, model.feature(self.best.values, k))
            height = size if kind == STEP else size / (GAUSSIAN_AREA * width)
            if kind == NARROW and any(is_near_carbon(model, centre - own) for own in centres):
                kind = "carbon"
            elif kind == NARROW and any(abs(centre - own) < CARBON_REACH_KMS for own in centres):
                kind = "H0"
            found.append(FeatureFit(kind, self.scale * height, centre, width))
        return tuple(sorted(found, key=lambda own: own.centre_kms))

    def _own_y_plus(self) -> list[tuple[float, float]]:
        """The y+ and the error of each cloud, or NaN if the data cannot separate it.

        A prior holds the components' y+ together. Where the data separate them it is taken out
        again, so that it does not hide a real difference.
        """
        model, covariance, names = self.best.model, self.best.covariance, list(self.best.values)
        point = first = np.array(list(self.best.values.values()))
        parts = {n for cloud in self.clouds for n in cloud[1:]}
        rows = {
            n: names.index(f"y_plus_{n}") for n in range(1, model.n_components) if n not in parts
        }
        separated = {0}
        for n in sorted(rows, key=lambda n: covariance[rows[n], rows[n]]):
            shared = covariance[rows[n]]
            if shared[rows[n]] < (_SEPARATED * Y_PLUS_SPREAD) ** 2:
                gain = shared / (Y_PLUS_SPREAD**2 - shared[rows[n]])
                point = point + gain * point[rows[n]]
                covariance = covariance + np.outer(gain, shared)
                separated.add(n)
        found = []
        for cloud in self.clouds:
            value, slopes = split(self.mean(self.stepped, "y_plus", cloud))
            error = math.sqrt(abs(float(slopes @ covariance @ slopes)))
            own = float(value + slopes @ (point - first)), error
            found.append(own if cloud[0] in separated else (math.nan, math.nan))
        return found

    def interlopers(self) -> tuple[InterloperFit, ...]:
        """Describe each interloper."""
        ratios = (
            split(self.stepped[f"interloper_{n}"]) for n in range(len(self.best.model.interlopers))
        )
        return tuple(
            InterloperFit(interloper.name, interloper.offset_kms, float(value), self.error(slopes))
            for interloper, (value, slopes) in zip(self.best.model.interlopers, ratios, strict=True)
        )
