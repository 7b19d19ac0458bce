"""Bringing the parts of an input to one standard of rest and one velocity convention."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yplus_study.core.errors import YPlusError, require
from yplus_study.core.names import listed
from yplus_study.core.notice_kinds import (
    FRAME_KEPT,
    VELOCITIES_CONVERTED,
)
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Description, Spectra
from yplus_study.core.transitions import C_KMS
from yplus_study.io.description import SOLAR_MOTION_KMS, bring_onto
from yplus_study.io.formats.fits_axes import frames_in
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import SpectralAxis, kms_per


def in_one_frame(parts: Sequence[Spectra]) -> list[Spectra]:
    """Convert what the headers allow. Parts that agree already are returned as they are."""
    if len({part.convention for part in parts} - {""}) > 1:
        parts = [_as_radio(part) for part in parts]
    frames = list(
        dict.fromkeys(part.header.velocity_frame for part in parts if part.header.velocity_frame)
    )
    if len(frames) < 2:
        return list(parts)
    target = "LSRK" if "LSRK" in frames else frames[0]
    others = [part for part in parts if part.header.velocity_frame not in (target, None)]
    if set(frames) <= set(SOLAR_MOTION_KMS) and all(part.header.has_positions for part in others):
        parts = [_in_frame(part, target) for part in parts]
        notice = VELOCITIES_CONVERTED("files", frames=frames, target=target)
    else:
        notice = FRAME_KEPT(frames=frames)
    return [part.noting(notice) for part in parts]


def require_one_frame(notices: Sequence[Notice]) -> None:
    """Refuse to add spectra velocity by velocity, if their notices say that the frames differ."""
    for notice in notices:
        if notice.kind == FRAME_KEPT:
            raise YPlusError(
                f"The files have different standards of rest ({listed(notice.values['frames'])}), "
                "and their headers do not allow a conversion. One cloud would be stacked as two. "
                "Convert them to one frame or, if only a label is wrong, set "
                "+data.header.SPECSYS=LSRK."
            )


def in_frame_of_rest(
    header: Keywords, written: Description, axis: SpectralAxis, vframe_ms: Any = None
) -> tuple[str | None, SpectralAxis]:
    """Take topocentric frequencies to the frame of VELDEF. Return the frame and the axis in it.

    ``vframe_ms`` is the VFRAME of each axis, if they do not share the header's.
    """
    if axis.is_frequency and header.text("VLSRUNIT") and written.frame in (None, "TOPOCENT"):
        # SALSA's frequencies are as observed. Their velocities exceed V_LSR by VELO-LSR.
        to_kms = kms_per(
            header.text("VLSRUNIT"), f"{header.name}: VELO-LSR", "data.header.VLSRUNIT"
        )
        doppler = 1 + to_kms * header.required("VELO-LSR") / C_KMS
        return "LSRK", replace(axis, first=axis.first * doppler, step=axis.step * doppler)
    is_observed = axis.is_frequency and written.frame == "TOPOCENT"
    if not (is_observed and header.text("VFRAME")):
        return written.frame, axis
    beta = np.asarray(header.required("VFRAME") if vframe_ms is None else vframe_ms) / (1e3 * C_KMS)
    require(
        np.all(np.abs(beta) < 0.01),
        f"{header.name}: VFRAME is not a velocity in m/s. Set +data.header.VFRAME=VALUE.",
    )
    doppler = np.sqrt((1 + beta) / (1 - beta))
    frame = frames_in(header, "")[1]
    return frame, replace(axis, first=axis.first * doppler, step=axis.step * doppler)


def _in_frame(part: Spectra, frame: str) -> Spectra:
    if part.header.velocity_frame in (frame, None):
        return part
    given = replace(part.description, unit="km/s")
    at_rest = np.zeros(len(part))
    shift = bring_onto(at_rest, "velocity", given, replace(given, frame=frame), [], part.positions)
    # A cube keeps one axis. Across a degree the shift changes by 0.35 km/s at most.
    shift = np.where(np.isfinite(shift) & (part.header.wcs is None), shift, np.nanmean(shift))
    spectra = replace(part, start_kms=part.start_kms + shift, noise_shape=None)
    return spectra.with_header(velocity_frame=frame)


def _as_radio(spectra: Spectra) -> Spectra:
    """Convert to radio velocities, as far as an even axis can about the middle of its band."""
    if spectra.convention in ("radio", ""):
        return spectra
    half = (spectra.n_channels - 1) / 2
    beta = (spectra.start_kms + half * spectra.step_kms) / C_KMS
    if spectra.convention == "optical":
        frequency, slope = 1 / (1 + beta), (1 + beta) ** -2
    else:
        frequency = np.sqrt((1 - beta) / (1 + beta))
        slope = frequency / (1 - beta**2)
    step = slope * spectra.step_kms
    start = C_KMS * (1 - frequency) - half * step
    notice = VELOCITIES_CONVERTED(after="radio", before=spectra.convention, name=spectra.label)
    spectra = replace(spectra, start_kms=start, step_kms=step, convention="radio", noise_shape=None)
    return spectra.noting(notice)
