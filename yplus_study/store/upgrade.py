"""Reading what an earlier release wrote. No other code knows how their folders differ from ours."""

import math
from collections.abc import Mapping
from typing import Any

CONFIG, RESULT, PROVENANCE = "config.yaml", "result.json", "provenance.json"
#: The method's revision in release 0.4.0, which was the first to store automatic settings as null.
_REVISION_OF_0_4 = 8
#: What the releases before it stored for those settings.
_USUAL = {
    ("windows", "hydrogen"): [-20, 20],
    ("windows", "helium"): [-135, -110],
    ("baseline", "windows"): [[-300, -170], [-88, -60], [60, 200]],
    ("catalog", "max_fwhm_kms"): 80,
}
#: The keys of a measurement's ``result.json`` that some release did not write yet.
_LISTS = "components", "features", "interlopers", "transitions", "notices"
_UNKNOWN = (
    *("integral", "integral_err", "integral_upper_limit", "n_components"),
    *("y_plus_err_baseline", "y_plus_published", "reduced_chi2", "transitions_verdict"),
    *("helium_abundance", "helium_mass_fraction", "n_independent", "velocity_kms"),
    *("signal_in_hii_regions", "signal_weighted_peak", "fit_p_value"),
)
_NOT_OF_A_SURVEY = (
    *("interlopers", "transitions", "transitions_verdict", "n_independent"),
    *("signal_in_hii_regions", "signal_weighted_peak"),
)
_OF_A_LINE = (
    *("peak", "peak_err", "centre_kms", "centre_err_kms", "fwhm_kms", "fwhm_err_kms"),
    *("area", "area_err", "lorentz_fwhm_kms", "lorentz_fwhm_err_kms"),
)


def upgrade(files: Mapping[str, Any]) -> dict[str, Any]:
    """Return the contents of some files of a run folder as this release would have written them.

    ``files`` has the contents under the names of the files. ``config.yaml`` needs
    ``provenance.json`` beside it. Nothing on disk is changed.
    """
    upgraded = dict(files)
    if CONFIG in files:
        upgraded[CONFIG] = _config(files[CONFIG], files[PROVENANCE].get("method_revision", 0))
    if "y_plus" in files.get(RESULT, ()):
        upgraded[RESULT] = _summary(files[RESULT])
    if "bin_spectra.fits" in files and "fits.npz" not in files:
        upgraded["fits.npz"] = _fits_of_bins(files)
    return upgraded


def _config(config: dict[str, Any], revision: int) -> dict[str, Any]:
    config.get("map", {}).pop("missed", None)
    if revision < _REVISION_OF_0_4:
        for (group, key), usual in _USUAL.items():
            if config.get(group, {}).get(key) == usual:
                config[group][key] = None
    return config


def _summary(summary: dict[str, Any]) -> dict[str, Any]:
    missing: dict[str, Any] = dict.fromkeys(_UNKNOWN) | {key: [] for key in _LISTS}
    if "n_bins" in summary or "n_tiles" in summary:
        missing |= {"models": [], "joint": None}
    if "n_tiles" in summary:
        missing = {key: value for key, value in missing.items() if key not in _NOT_OF_A_SURVEY}
    if "y_plus_err_total" not in summary:
        parts = summary["y_plus_err"], summary.get("y_plus_err_baseline") or 0.0
        missing["y_plus_err_total"] = parts[0] and math.hypot(*parts)
    summary = summary | {key: value for key, value in missing.items() if key not in summary}
    for line in "hydrogen", "helium", "carbon":
        summary[line] = dict.fromkeys(_OF_A_LINE) | summary.get(line, {})
    return summary


def _fits_of_bins(files: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a map from before 0.4.0 kept of its bins, which is all but their components."""
    # These load numpy, which the command does without until it has checked its settings.
    import numpy as np

    from yplus_study.measurement.kept_fit import KeptFit, PartFits
    from yplus_study.measurement.summary import plain_values

    table, spectra, images = files["bins.ecsv"], files["bin_spectra.fits"], files["y_plus_map.fits"]
    axis = spectra[1].header
    velocity = axis["CRVAL1"] + axis["CDELT1"] * np.arange(axis["NAXIS1"])
    kept = []
    for n, row in enumerate(table):
        summary = plain_values({key: row[key] for key in table.colnames if key != "warnings"})
        summary["warnings"] = [str(row["warnings"])] if row["warnings"] else []
        if summary["y_plus"] is None:
            summary["helium_detected"] = None
        curves = {"velocity": velocity, "coverage": np.ones(len(velocity))}
        curves |= {key: spectra[key].data[n] for key in ("intensity", "baseline", "model")}
        kept.append(KeptFit(summary, curves if np.isfinite(curves["intensity"]).any() else {}))
    y, x = np.nonzero(images["BIN"].data >= 0)
    used = images["USED"].data[y, x] > 0 if "USED" in images else np.ones(len(x), dtype=bool)
    spaxels = {"part": images["BIN"].data[y, x], "x": x, "y": y, "used": used}
    return PartFits(kept, spaxels | {"on_cloud": np.zeros_like(used)}).as_arrays()
