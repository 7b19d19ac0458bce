"""The one rule that decides which terms the model holds: each must earn its prior odds.

The model that is kept has the highest evidence times the prior odds of all its terms. The odds are
given here as natural logarithms. The priors of a feature are centred on where it was seen, so its
odds also pay for the many places and widths at which it was sought.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.fitting.calibrated.features import Feature, NarrowLine
from yplus_study.fitting.calibrated.joint_model import Posterior
from yplus_study.fitting.calibrated.line_model import LineModel

#: About one sightline in five has a further cloud. Its priors already span the whole band.
_COMPONENT = -1.5
#: In an average of nothing but blended spectra, more hydrogen is what one expects, and the odds are
#: this much higher. Their components lie at velocities that differ from one spectrum to the next.
_BLENDED_GAIN = 6.0
#: In the mean of a field's faint spaxels, components are only candidates for the fits that follow.
_COMPONENT_OF_FIELD = 2.0
#: About one H II region in eight is dense enough for pressure to broaden its lines.
_DENSE_GAS = -2.0
#: Cold gas is common, and its carbon lies within a few independent places of the usual one.
_NEAR_CARBON = -1.6
#: A band has about a hundred places for a narrow line, and few bands hold one.
_NARROW_LINE = -6.5
#: Real baselines have many small dips and steps, over which the fit averages without choosing. Only
#: one that is very clear becomes a term, so that its place and its width are fitted.
_DIP_OR_STEP = -20.0
#: The three parameters of a new term cost it about this much evidence.
_COST_OF_FREEDOM = 3.5
#: However likely a term is, a fit is spent on it only if it would lower χ² by this much.
_LEAST_CHI2 = 10.0
#: Carbon comes from neutral gas, which may move by this much against the ionised gas.
CARBON_REACH_KMS = 14.0


@dataclass(frozen=True)
class Odds:
    """The logarithm of the prior odds of each kind of term, for one average.

    ``blended`` is `FitInput.blended_share`, and ``dof`` is `NoiseModel.dof`. Noise that is poorly
    known may be higher than it seems, so a term must then stand out further, as in Student's t.
    """

    blended: float = 0.0
    dof: float = math.inf

    def of_component(self, model: LineModel) -> float:
        odds = _COMPONENT + _BLENDED_GAIN * self.blended
        return float(self._doubted(max(odds, _COMPONENT_OF_FIELD) if model.knows_y_plus else odds))

    def of_feature(self, model: LineModel, kind: type[Feature], centre_kms: Any) -> Any:
        """Return the odds of a feature at one place, or at each of many."""
        odds = np.full(np.shape(centre_kms), _DIP_OR_STEP)
        if kind is NarrowLine:
            odds = np.where(is_near_carbon(model, centre_kms), _NEAR_CARBON, _NARROW_LINE)
        return self._doubted(odds)

    def score(self, posterior: Posterior) -> float:
        """Return the logarithm of a model's evidence times the odds of its terms."""
        model = posterior.model
        if not posterior.values[model.main.area] > 0:
            # Lines in absorption on a high baseline can follow a crowded spectrum, but are not gas.
            return -math.inf
        of_features = sum(self.of_feature(model, type(x), x.centre.mean) for x in model.features)
        of_gas = len(model.further) * self.of_component(model) + model.is_dense * _DENSE_GAS
        return float(posterior.log_evidence + of_gas + of_features)

    def _doubted(self, odds: Any) -> Any:
        gain = np.maximum(_COST_OF_FREEDOM - odds, 0.0)
        if math.isinf(self.dof):
            return odds
        return odds + gain - self.dof / 2 * np.expm1(2 * gain / self.dof)


def sigma_worth_a_fit(odds: Any) -> Any:
    """Return the significance in the residuals from which a term could earn its odds."""
    return np.sqrt(np.maximum(2 * (_COST_OF_FREEDOM - odds), _LEAST_CHI2))


def is_near_carbon(model: LineModel, centre_kms: FloatArray | float) -> FloatArray:
    """Whether a narrow line at this offset from hydrogen is taken to be its carbon."""
    place = model.recipe.carbon_offset_kms if model.carbon else None
    return np.asarray(np.abs(centre_kms - (place or np.inf)) < CARBON_REACH_KMS)
