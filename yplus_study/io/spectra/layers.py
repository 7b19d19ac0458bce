"""A cube for each transition, brought to one beam on the sky grid of the coarsest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from yplus_study.core.notice_kinds import BEAM_UNKNOWN
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.core.transitions import Transition
from yplus_study.io.spectra.combine import combine, intensity_scale, scaled
from yplus_study.io.spectra.frames import require_one_frame
from yplus_study.io.spectra.smoothing import Beam, common_beam, in_beam, on_grid_of, pixels_of


def as_layers(parts: Sequence[Spectra]) -> Spectra | None:
    """Join cubes of one field in several transitions. None if the parts are anything else."""
    groups: dict[Transition, list[Spectra]] = {}
    for part in parts:
        lines = list(part.rows_by_transition())
        if part.header.wcs is None or len(lines) != 1:
            return None
        groups.setdefault(lines[0], []).append(part)
    if len(groups) < 2:
        return None
    cubes = [combine(groups[line]) for line in sorted(groups, reverse=True)]
    target = max(cubes, key=lambda cube: cube.header.beam_arcsec or 0.0)
    if any(cube.header.wcs is None for cube in cubes):
        return None
    notices = [notice for cube in cubes for notice in cube.header.notices]
    target = in_beam(target, common_beam(cubes))
    layers = [_layer(cube, target, notices) for cube in cubes]
    if any(layer is None for layer in layers):
        return None
    require_one_frame(notices)
    if not all(cube.header.beam_arcsec for cube in cubes):
        notices.append(BEAM_UNKNOWN())
    files = tuple(path for cube in cubes for path in cube.header.files)
    return replace(target, layers=tuple(filter(None, layers[::-1]))).with_header(
        label=f"{parts[0].label} and {len(files) - 1} more",
        kind=f"cubes of {len(cubes)} transitions",
        files=files,
        notices=tuple(dict.fromkeys(notices)),
    )


def _layer(cube: Spectra, target: Spectra, notices: list[Notice]) -> Spectra | None:
    """Return a cube's spectra at the target's spaxels, or None if the two hardly overlap."""
    overlap = np.mean(cube.pixel_number(*pixels_of(target, cube)) >= 0)
    if overlap < 0.25 or np.ptp(cube.start_kms) > 0:
        return None
    smoothed = on_grid_of(cube, target, Beam.of(target))
    factor = intensity_scale(in_beam(cube, Beam.of(target)), target.description, notices)
    return scaled(smoothed, factor, target.unit)
