"""What fitting the shape of a faint helium line adds to its area.

A line whose centre and width are free moves towards whatever noise raises it, so its fitted area is
too large on average. The excess is a small part of the error, but does not fall as the
sightlines of a survey are combined. To second order in the noise, it is

    bias = −½ S d,    d_i = trace(V H_i)

for the sensitivity S of the parameters to the data, their covariance V, and the second derivatives
H_i of the model in bin i (Box 1971, J. R. Stat. Soc. B 33, 171).
"""

from dataclasses import replace

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.fitting.joint_model import JointFit, Posterior, evaluate

_HELIUM_SHAPE = ("helium_centre", "helium_width", "temperature")
#: The step of the second differences, in σ. It is small, so that it stays within the bounds.
_STEP = 0.1
#: A term of the second order that is larger than this share of the error cannot be trusted.
_MOST_SIGMA = 0.2


def without_shape_bias(joint: JointFit, best: Posterior) -> Posterior:
    """Return the posterior with the expected excess taken from the y+ of each component."""
    data, names = joint.data, list(best.values)
    point, covariance = np.array(list(best.values.values())), best.covariance

    def lines_at(step: FloatArray) -> FloatArray:
        values = dict(zip(names, point + step, strict=True))
        return evaluate(best.model, values, data.velocity_kms, data.blur_kms2)[0]

    # These steps are the columns of a Cholesky factor of V that starts with helium's shape.
    centre, curvature = lines_at(0 * point), np.zeros(len(data.velocity_kms))
    for row in (names.index(name) for name in _HELIUM_SHAPE if name in names):
        if covariance[row, row] > 1e-6 * best.covariance[row, row] > 0:
            step = covariance[row] / np.sqrt(covariance[row, row])
            covariance = covariance - np.outer(step, step)
            curvature += lines_at(_STEP * step) + lines_at(-_STEP * step) - 2 * centre
    bias = -best.sensitivity @ (data.response * curvature) / (2 * _STEP**2)
    most = _MOST_SIGMA * np.sqrt(np.abs(np.diag(best.covariance)))
    values = {
        name: value - float(excess) * name.startswith("y_plus")
        for (name, value), excess in zip(
            best.values.items(), np.clip(bias, -most, most), strict=True
        )
    }
    return replace(best, values=values)
