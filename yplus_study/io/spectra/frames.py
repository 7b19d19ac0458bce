"""Bringing the parts of an input to one standard of rest and one velocity convention."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.doppler import redshift_of, velocity_of
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.names import listed
from yplus_study.core.notice_kinds import (
    CONVERTED_TO_RADIO,
    FRAMES_CONVERTED,
    FRAMES_DIFFER,
    TRACER_CONVERTED,
)
from yplus_study.core.notices import Notice
from yplus_study.core.transitions import C_KMS
from yplus_study.io.observation import Observation, unit_vectors

#: The Sun's motion in each frame, in km/s along the Galactic axes U, V and W. For LSRK it is
#: 20 km/s towards 18h, +30° (B1900).
_SOLAR_MOTION_KMS = {
    "LSRK": (10.27, 15.32, 7.74),
    "LSRD": (9.0, 12.0, 7.0),
    "BARYCENT": (0.0, 0.0, 0.0),
    "HELIOCEN": (0.0, 0.0, 0.0),
    "GALACTOC": (9.0, 232.0, 7.0),
}


def in_one_frame(parts: Sequence[Observation]) -> list[Observation]:
    """Convert what the headers allow. Parts that agree already are returned as they are."""
    if len({part.spectra.convention for part in parts} - {""}) > 1:
        parts = [_as_radio(part) for part in parts]
    frames = list(dict.fromkeys(part.velocity_frame for part in parts if part.velocity_frame))
    if len(frames) < 2:
        return list(parts)
    target = "LSRK" if "LSRK" in frames else frames[0]
    others = [part for part in parts if part.velocity_frame not in (target, None)]
    if set(frames) <= set(_SOLAR_MOTION_KMS) and all(part.has_positions for part in others):
        parts = [_in_frame(part, target) for part in parts]
        notice = FRAMES_CONVERTED(frames=frames, target=target)
    else:
        notice = FRAMES_DIFFER(frames=frames)
    return [replace(part, notices=(*part.notices, notice)) for part in parts]


def on_axis_of(
    observation: Observation,
    velocity_kms: FloatArray,
    frame: str | None,
    convention: str,
    notices: list[Notice],
) -> FloatArray:
    """Convert a tracer's velocity for each spectrum to the spectra's frame and convention."""
    data_frame, data_convention = observation.velocity_frame, observation.spectra.convention
    if convention and data_convention and convention != data_convention:
        velocity_kms = velocity_of(redshift_of(velocity_kms, convention), data_convention)
        notices.append(TRACER_CONVERTED(before=convention, after=data_convention))
    if not (frame and data_frame) or frame == data_frame:
        return velocity_kms
    require(
        {frame, data_frame} <= _SOLAR_MOTION_KMS.keys() and observation.has_positions,
        f"The tracer's velocities are {frame} and the data's {data_frame}, and their headers do "
        f"not allow a conversion. If only a label is wrong, set +data.header.SPECSYS={frame}.",
    )
    notices.append(TRACER_CONVERTED(before=frame, after=data_frame))
    return velocity_kms + _shift_kms(observation, frame, data_frame)


def _shift_kms(observation: Observation, frame: str, to_frame: str) -> FloatArray:
    motion = np.subtract(_SOLAR_MOTION_KMS[to_frame], _SOLAR_MOTION_KMS[frame])
    return np.asarray(unit_vectors(observation.positions.galactic) @ motion)


def require_one_frame(notices: Sequence[Notice]) -> None:
    """Refuse to add spectra velocity by velocity, if their notices say that the frames differ."""
    for notice in notices:
        if notice.kind == FRAMES_DIFFER:
            raise YPlusError(
                f"The files have different standards of rest ({listed(notice.values['frames'])}), "
                "and their headers do not allow a conversion. One cloud would be stacked as two. "
                "Convert them to one frame or, if only a label is wrong, set "
                "+data.header.SPECSYS=LSRK."
            )


def out_of_topocentric(velocity_ms: FloatArray, name: str) -> FloatArray:
    """Return the factor that takes topocentric frequencies to the frame of VFRAME."""
    beta = velocity_ms / (1e3 * C_KMS)
    require(
        np.all(np.abs(beta) < 0.01),
        f"{name}: VFRAME is not a velocity in m/s. Set +data.header.VFRAME=VALUE.",
    )
    return np.asarray(np.sqrt((1 + beta) / (1 - beta)))


def _in_frame(part: Observation, frame: str) -> Observation:
    if part.velocity_frame in (frame, None):
        return part
    shift = _shift_kms(part, str(part.velocity_frame), frame)
    # A cube keeps one axis. Across a degree the shift changes by 0.35 km/s at most.
    shift = np.where(np.isfinite(shift) & (part.wcs is None), shift, np.nanmean(shift))
    spectra = replace(part.spectra, start_kms=part.spectra.start_kms + shift, noise_shape=None)
    return replace(part, spectra=spectra, velocity_frame=frame)


def _as_radio(part: Observation) -> Observation:
    """Convert to radio velocities, as far as an even axis can about the middle of its band."""
    spectra = part.spectra
    if spectra.convention in ("radio", ""):
        return part
    half = (spectra.n_channels - 1) / 2
    beta = (spectra.start_kms + half * spectra.step_kms) / C_KMS
    if spectra.convention == "optical":
        frequency, slope = 1 / (1 + beta), (1 + beta) ** -2
    else:
        frequency = np.sqrt((1 - beta) / (1 + beta))
        slope = frequency / (1 - beta**2)
    step = slope * spectra.step_kms
    start = C_KMS * (1 - frequency) - half * step
    notice = CONVERTED_TO_RADIO(convention=spectra.convention, name=part.label)
    spectra = replace(spectra, start_kms=start, step_kms=step, convention="radio", noise_shape=None)
    return replace(part, spectra=spectra, notices=(*part.notices, notice))
