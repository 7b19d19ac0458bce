"""Total intensity from the planes of a Stokes axis."""

from collections.abc import Sequence

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.errors import YPlusError
from yplus_study.core.notice_kinds import POLARISATIONS_SKIPPED
from yplus_study.core.notices import Notice

#: The codes of Greisen & Calabretta (2002), A&A 395, 1061, table 7.
STOKES_CODES = {"I": 1, "Q": 2, "U": 3, "V": 4, "RR": -1, "LL": -2, "RL": -3, "LR": -4} | {
    "XX": -5,
    "YY": -6,
    "XY": -7,
    "YX": -8,
}
#: In order of preference. One hand will do, since recombination lines are not polarised.
_TOTAL_INTENSITY = (("I",), ("XX", "YY"), ("RR", "LL"), ("XX",), ("YY",), ("RR",), ("LL",))
#: The codes that hold total intensity, and 0, which some writers use for "unknown".
TOTAL_INTENSITY_CODES = (0, *{STOKES_CODES[name] for names in _TOTAL_INTENSITY for name in names})


def stokes_names(codes: FloatArray) -> list[str]:
    """Name each plane of a Stokes axis. A single plane of unknown kind is taken for I."""
    names = {code: name for name, code in STOKES_CODES.items()}
    if len(codes) == 1 and round(codes[0]) not in names:
        return ["I"]
    return [names.get(round(code), f"{code:g}") for code in codes]


def total_intensity_planes(planes: Sequence[str], name: str, notices: list[Notice]) -> list[int]:
    """Choose the planes whose mean is total intensity, or refuse the input."""
    for wanted in _TOTAL_INTENSITY:
        if set(wanted) <= set(planes):
            if len(planes) > 1:
                used = f"the mean of {' and '.join(wanted)}" if len(wanted) > 1 else wanted[0]
                notices.append(POLARISATIONS_SKIPPED("planes", used=used))
            return [planes.index(plane) for plane in wanted]
    raise YPlusError(
        f"{name} has no Stokes I, XX, YY, RR or LL, only {', '.join(planes)}. Use total intensity. "
        "If only the label is wrong, correct the Stokes axis through data.header."
    )


def mean_of_hands(hands: Sequence[Float32Array]) -> Float32Array:
    """Average one or two polarisations, each indexed as (spectrum, channel).

    A sample that is blank in either hand is blank, and a run of zeros stays one, for the cleaning
    stage to judge. If a hand has no data at all in a spectrum, the other stands alone.
    """
    if len(hands) == 1:
        return hands[0]
    dead = [~np.any(np.isfinite(hand) & (hand != 0), axis=1, keepdims=True) for hand in hands]
    pair = np.array([np.where(dead[i], hands[1 - i], hands[i]) for i in (0, 1)])
    zero = np.pad(pair == 0, ((0, 0), (0, 0), (2, 2)))
    middle = zero[..., :-2] & zero[..., 1:-1] & zero[..., 2:]
    in_run = np.any(middle[..., :-2] | middle[..., 1:-1] | middle[..., 2:], axis=0)
    with np.errstate(invalid="ignore"):
        return np.where(in_run, np.float32(0), pair.mean(axis=0))
