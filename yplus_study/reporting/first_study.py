"""The text of a first study, with a method that suits what `yplus inspect` found in the data."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from yplus_study.core.recipe import HELIUM_OFFSET_KMS, Recipe
from yplus_study.io.files import readable

#: Hydrogen recombination lines have these widths, in km/s.
_FWHM_KMS = (9.5, 78.0)

_TEXT = """\
# A study for yplus. Run it with:  yplus {name}
# The same file serves {others}. A list where one value belongs is a sweep.
#
{description}

data:
  path: {path}

# The part of the sky to average. Without this, it is all of the data.
# field:
#   name: circle            # or box with size_arcmin, or file with the path of DS9 or CRTF regions
#   centre: [30.75, 0.0]    # Galactic, in degrees
#   radius_arcmin: 10

catalog:
  # Spectra with more components than this are left out. auto keeps them all,
  # except with method=published. null always keeps them.
  max_components: auto
  # Where to look for the line, in km/s on the data's own axis. null searches the whole band.
  search_kms: null

# Windows are in km/s from each spectrum's own line. With null, they follow the line and the band.
windows:
  hydrogen: {hydrogen}{second}

baseline:
  order: {order}  # Try a list of orders, to see how much it matters.
  windows: null  # These must hold no line.

weighting: auto  # or intensity_noise, noise or uniform
selection: all  # or snr_max, for the best spectra only
method: {method}

report:
  style: screen  # paper makes figures one journal column wide, with no titles.

tracking: local  # none keeps the run out of MLflow.
"""


def first_study(name: str, path: str, facts: Mapping[str, Any], extra: Sequence[str]) -> str:
    """Return a commented study. ``extra`` are the KEY=VALUE that were needed to read the data."""
    settings, remarks = _suited(facts)
    low, high = facts["velocity_range_kms"]
    lines = [
        f"{facts['input']}: {facts['n_spectra']:,} spectra of {facts['n_channels']:,} channels, "
        f"from {low:.5g} to {high:.5g} km/s."
    ]
    if facts["transitions"]:
        lines.append(f"Transitions: {', '.join(line['name'] for line in facts['transitions'])}.")
    if line := facts["brightest_line"]:
        where = f"at {line['centre_kms']:.4g} km/s, and is {line['fwhm_kms']:.3g} km/s wide"
        lines.append(f"The brightest line is {where}.")
    description = "\n".join(
        f"# {readable(part)}" for text in (*lines, *remarks) for part in text.splitlines()
    )
    given = ""
    for key, _, value in (text.lstrip("+").partition("=") for text in extra):
        shown = (
            value
            if value.startswith("[") or value.replace(".", "").isalnum()
            else json.dumps(value)
        )
        given += f"\n  {key.removeprefix('data.')}: {shown}"
    # The bytes of a Latin-1 name can be written only as escapes.
    quoted = (
        re.sub("[\udc80-\udcff]", lambda x: ascii(x[0])[1:-1], json.dumps(path, ensure_ascii=False))
        + given
    )
    return _TEXT.format(
        name=" ".join(name.split()), description=description, path=quoted, **settings
    )


def _suited(facts: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The method for these data, and why it is not the default."""
    texts = {
        "method": "calibrated  # or published, for the paper's recipe",
        "hydrogen": "null  # such as [-20, 20]",
        "second": "\n  helium: null  # such as [-135, -110]",
        "order": Recipe().baseline_order,
        "others": '"yplus map" and "yplus survey"',
    }
    if not (facts["brightest_line"] or facts["other_line"]):
        return texts, ["No line was found, so the windows are the defaults."]
    if not (reason := _why_not_helium(facts)):
        return texts, []
    texts |= {
        "method": "average_only  # These data cannot give y+.",
        "hydrogen": "null  # The line's window, whatever the line. The integral is over this.",
        "second": "",
        "others": '"yplus map"',
    }
    remarks = [f"{reason}, so no helium is fitted."]
    if not facts["brightest_line"]:
        remarks.append(
            "No line was found. Align on one with catalog=tracer, or give catalog=sources."
        )
    return texts, remarks


def _why_not_helium(facts: Mapping[str, Any]) -> str:
    if facts["other_line"]:
        return f"The rest frequency is that of {facts['other_line']}"
    fwhm, (low, _) = facts["brightest_line"]["fwhm_kms"], facts["band_around_line_kms"]
    if not _FWHM_KMS[0] < fwhm < _FWHM_KMS[1]:
        return "That width does not suit a recombination line"
    return "The band does not reach helium" if low > HELIUM_OFFSET_KMS - fwhm / 2 else ""
