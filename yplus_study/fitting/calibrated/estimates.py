"""The numbers that a calibrated fit reports, each with its error."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.transitions import InterloperFit
from yplus_study.fitting.calibrated.features import NarrowLine
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior, evaluate
from yplus_study.fitting.calibrated.line_model import split
from yplus_study.fitting.calibrated.odds import CARBON_REACH_KMS, is_near_carbon
from yplus_study.fitting.calibrated.terms import (
    Component,
    FurtherComponent,
    Gas,
    Parameter,
    Values,
)
from yplus_study.fitting.calibrated.voigt import Lines, voigt
from yplus_study.fitting.lines import DETECTION_SIGMA, ComponentFit, FeatureFit, LineFit

#: A component has a y+ of its own once the data have narrowed its prior to this share.
_SEPARATED = 0.7
#: Components closer than this share of their width make one peak with no shoulder.
_SAME_CLOUD_FWHM = 0.5
#: The step of the bias's second differences, in σ. It is small, so as to stay within the bounds.
_STEP = 0.1
#: A term of the second order that is larger than this share of the error cannot be trusted.
_MOST_SIGMA = 0.2


class CloudRatio(NamedTuple):
    """A cloud's y+, and its derivatives by the parameters: with its prior, and without it."""

    value: float
    error: float
    slopes: FloatArray
    gain: FloatArray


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
    def shown(self) -> list[Component]:
        """The components to report: all but expected gas that this average does not confirm."""
        best = self.best

        def is_confirmed(part: FurtherComponent) -> bool:
            error = math.sqrt(abs(best.variance(part.area)))
            return not part.expected or best.values[part.area] > DETECTION_SIGMA * error

        return [best.model.main, *filter(is_confirmed, best.model.further)]

    def error(self, slopes: FloatArray) -> float:
        """Return the total 1σ error of a quantity with these derivatives by the parameters."""
        return math.sqrt(max(float(slopes @ self.best.covariance @ slopes), 0.0))

    def curves(self, velocity_kms: FloatArray) -> FloatArray:
        """Return each row of the model's lines, as (line, velocity), in the data's unit."""
        return self.scale * voigt(velocity_kms, self.lines)[0]

    def unit_helium(self, velocity_kms: FloatArray) -> FloatArray:
        """Return the helium that all the components would have if y+ were 1."""
        model = self.best.model
        alike = {component.y_plus: 0.0 for component in model.further}
        values = self.best.values | alike | {model.main.y_plus: 1.0}
        return self.scale * evaluate(model, values, velocity_kms, rows=model.rows("helium"))[0]

    @cached_property
    def clouds(self) -> list[list[Component]]:
        """The `shown` components that make up each cloud. The first holds the main component.

        A lopsided line is fitted as several components, but they are one gas with one y+.
        """
        model, values = self.best.model, self.best.values
        gas = {part: part.gas(values) for part in self.shown}

        def is_same_cloud(first: Gas, other: Gas) -> bool:
            fwhm = max(first.fwhm, min(other.fwhm, 2 * first.fwhm))
            return bool(abs(other.centre - first.centre) < _SAME_CLOUD_FWHM * fwhm)

        clouds: list[list[Component]] = []
        for part in sorted(gas, key=lambda part: (part is not model.main, -gas[part].area)):
            if near := [cloud for cloud in clouds if is_same_cloud(gas[cloud[0]], gas[part])]:
                near[0].append(part)
            else:
                clouds.append([part])
        return sorted(clouds, key=lambda cloud: model.components.index(cloud[0]))

    def mean(self, values: Values, key: str, cloud: list[Component]) -> Any:
        """Return the total area of a cloud, or the mean by area of another field of its `Gas`."""
        parts = [self.best.model.gas(component, values) for component in cloud]
        area = sum(gas.area for gas in parts)
        return area if key == "area" else sum(gas.area * getattr(gas, key) for gas in parts) / area

    def _amounts(self, kind: str, cloud: list[Component]) -> list[Parameter]:
        """The parameter that scales one kind of line, and then the cloud's offsets from that."""
        model = self.best.model
        further = [part for part in cloud if isinstance(part, FurtherComponent)]
        if kind == "carbon" and model.carbon:
            return [model.carbon.ratio, *(part.carbon for part in further if part.carbon)]
        if kind == "helium":
            return [model.main.y_plus, *(part.y_plus for part in further)]
        return [model.main.area]

    def line(self, kind: str, cloud: list[Component]) -> LineFit:
        """Describe the whole profile of one cloud's hydrogen, helium or carbon."""
        model, values = self.best.model, self.best.values
        # Carbon is narrow, so its parts would make no one profile. It is given that of the first.
        rows = [
            row
            for part in cloud[: 1 if kind == "carbon" else None]
            for row in model.rows(kind, part)
        ]
        area, centre, gaussian, lorentzian, _ = (field[rows] for field in self.lines)
        tallest = np.argmax(np.abs(area) / gaussian)
        reach = (gaussian + np.abs(lorentzian))[tallest] + np.ptp(centre) * (len(cloud) > 1)
        velocity = centre[tallest] + reach * np.linspace(-2, 2, 161)
        # The shape is kept apart from the area, which may be zero or negative for a faint line.
        key = {"hydrogen": "area", "helium": "y_plus", "carbon": "carbon"}[kind]
        size, size_slopes = split(self.mean(self.stepped, key, cloud))
        amount, *others = self._amounts(kind, cloud)
        unit = values | {amount: 1.0} | dict.fromkeys(others, 0.0)
        shape, slopes = evaluate(model, unit, velocity, rows=rows)
        if kind != "hydrogen":
            slopes[:, [parameter in (amount, *others) for parameter in values]] = 0
        if kind != "helium":
            stepped = model.stepped(unit)
            norm = self.mean(stepped, "area", cloud)
            if kind == "carbon":
                norm = self.mean(stepped, "area", cloud[:1]) / norm
            norm, norm_slopes = split(norm)
            shape, slopes = shape / norm, slopes / norm - np.outer(shape, norm_slopes) / norm**2
        top = int(np.clip(np.argmax(shape), 1, len(shape) - 2))
        below, peak, above = shape[top - 1 : top + 2]
        peak += (above - below) ** 2 / max(8 * (2 * peak - above - below), 1e-30)
        edges, edge_slopes, steepness = [], [], np.gradient(shape, velocity)
        for side in (np.arange(top + 1), np.arange(top, len(velocity))[::-1]):
            rising = np.maximum.accumulate(shape[side])
            edges.append(float(np.interp(peak / 2, rising, velocity[side])))
            k = int(np.argmin(np.abs(velocity - edges[-1])))
            edge_slopes.append((slopes[top] / 2 - slopes[k]) / (steepness[k] or 1e-30))
        rows = [row for part in cloud for row in model.rows(kind, part)]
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
            lorentz_fwhm_kms=max(float(lorentz), 0.0) if is_voigt else math.nan,
            lorentz_fwhm_err_kms=self.error(lorentz_slopes) if is_voigt else math.nan,
        )

    def components(self, free: "Estimates") -> tuple[ComponentFit, ...]:
        """Describe each cloud. The first is the one on which the spectra were aligned.

        ``free`` is the same fit with no carbon held at zero, which gives the errors of carbon.
        """
        found = []
        for cloud, ratio in zip(self.clouds, self.y_plus_of_clouds, strict=True):
            carbon = free.line("carbon", cloud) if self.best.model.carbon else None
            if carbon and carbon.area < 0 and self.best.model.pinned:
                carbon = replace(carbon, peak=0.0, area=0.0)
            hydrogen, helium = self.line("hydrogen", cloud), self.line("helium", cloud)
            found.append(ComponentFit(hydrogen, helium, carbon, ratio.value, ratio.error))
        return tuple(found)

    def hydrogen_area(self) -> tuple[float, float]:
        """Return the area of all the hydrogen from ionised gas, and its error."""
        total, slopes = split(self.mean(self.stepped, "area", self.shown))
        return self.scale * float(total), self.scale * self.error(slopes)

    def features(self) -> tuple[FeatureFit, ...]:
        """Describe the narrow lines, the dips and the steps, in order of velocity."""
        model, values, found = self.best.model, self.best.values, []
        centres = [component.gas(values).centre for component in self.shown]
        for feature in model.features:
            kind, (_, centre, width) = feature.kind, map(float, feature.at(values))
            offsets = centre - np.array(centres)
            if isinstance(feature, NarrowLine) and is_near_carbon(model, offsets).any():
                kind = "carbon"
            elif isinstance(feature, NarrowLine) and np.abs(offsets).min() < CARBON_REACH_KMS:
                kind = "H0"
            found.append(FeatureFit(kind, self.scale * feature.height(values), centre, width))
        return tuple(sorted(found, key=lambda feature: feature.centre_kms))

    @cached_property
    def y_plus_of_clouds(self) -> list[CloudRatio]:
        """The y+ and the error of each cloud, or NaN if the data cannot separate it.

        A prior holds the components' y+ together. Where the data separate them it is taken out
        again, so that it does not hide a real difference.
        """
        best, covariance = self.best, self.best.covariance
        first = np.array(list(best.values.values())) - best.model.priors[0]
        freed = np.eye(len(first))
        absorbed = {part for cloud in self.clouds for part in cloud[1:]}
        apart = [part for part in best.model.further if part not in absorbed]
        separated: set[Component] = {best.model.main}
        for part in sorted(apart, key=lambda part: best.variance(part.y_plus)):
            shared = covariance[row := best.row(part.y_plus)]
            if shared[row] < (_SEPARATED * part.y_plus.spread) ** 2:
                gain = shared / (part.y_plus.spread**2 - shared[row])
                freed = freed + np.outer(gain, freed[row])
                covariance = covariance + np.outer(gain, shared)
                separated.add(part)
        found = []
        for cloud in self.clouds:
            value, slopes = split(self.mean(self.stepped, "y_plus", cloud))
            error = math.sqrt(abs(float(slopes @ covariance @ slopes)))
            ratio = float(value + slopes @ (freed @ first - first)), error
            ratio = ratio if cloud[0] in separated else (math.nan, math.nan)
            found.append(CloudRatio(*ratio, slopes, slopes @ freed))
        return found

    def interlopers(self) -> tuple[InterloperFit, ...]:
        """Describe each interloper."""
        found = []
        for interloper in self.best.model.interlopers:
            prior, (ratio, slopes) = interloper.prior, split(self.stepped[interloper.ratio])
            found.append(
                InterloperFit(prior.name, prior.offset_kms, float(ratio), self.error(slopes))
            )
        return tuple(found)


def without_shape_bias(joint: JointFit, best: Posterior) -> Posterior:
    """Return the posterior with the expected excess taken from the y+ of each component.

    A line whose centre and width are free moves towards whatever noise raises it, so its fitted
    area is too large on average. The excess is a small part of the error, but does not fall as the
    sightlines of a survey are combined. To second order in the noise, it is

        bias = −½ S d,    d_i = trace(V H_i)

    for the sensitivity S of the parameters to the data, their covariance V, and the second
    derivatives H_i of the model in bin i (Box 1971, J. R. Stat. Soc. B 33, 171).
    """
    data, helium = joint.data, best.model.helium
    shape = filter(None, [helium.centre, helium.log_width, helium.log_temperature])
    point, covariance = np.array(list(best.values.values())), best.covariance

    def lines_at(step: FloatArray) -> FloatArray:
        values = dict(zip(best.values, point + step, strict=True))
        return evaluate(best.model, values, data.velocity_kms, data.blur_kms2)[0]

    # These steps are the columns of a Cholesky factor of V that starts with helium's shape.
    centre, curvature = lines_at(0 * point), np.zeros(len(data.velocity_kms))
    for row in map(best.row, shape):
        if covariance[row, row] > 1e-6 * best.covariance[row, row] > 0:
            step = covariance[row] / np.sqrt(covariance[row, row])
            covariance = covariance - np.outer(step, step)
            curvature += lines_at(_STEP * step) + lines_at(-_STEP * step) - 2 * centre
    bias = -best.sensitivity @ (data.response * curvature) / (2 * _STEP**2)
    most = _MOST_SIGMA * np.sqrt(np.abs(np.diag(best.covariance)))
    excess, values = np.clip(bias, -most, most), dict(best.values)
    for component in best.model.components:
        values[component.y_plus] -= float(excess[best.row(component.y_plus)])
    return replace(best, values=values)
