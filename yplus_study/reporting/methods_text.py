"""A paragraph for the methods section of a paper, filled in from a run's own settings."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from yplus_study.core.recipe import Recipe
from yplus_study.reporting.summaries import describe_ratio

_WEIGHTS = {
    "intensity_noise": "by its hydrogen peak over its variance (T/σ²)",
    "noise": "by its inverse variance (1/σ²)",
    "uniform": "equally",
    "given": "by weights of our own",
    "function": "by our own function of its hydrogen peak and its rms",
}
_FEATURES = {
    "carbon": "a further carbon line",
    "H0": "the narrow H⁰ line",
    "narrow line": "narrow lines of other species",
    "dip": "negative features",
    "step": "steps in the baseline",
}
_REFERENCES = {
    "Anderson": 'Anderson et al., "Methods for Averaging Spectral Line Data"',
    "Newville": "Newville et al. 2014, LMFIT, Zenodo, doi:10.5281/zenodo.11813",
    "Quireza": "Quireza, Rood, Bania, Balser & Maciel 2006, ApJ, 653, 1226",
}


def methods_text(summary: Mapping[str, Any], recipe: Recipe) -> str:
    """Return the paragraph as plain text, followed by the works that it cites."""
    sentences = ["These data are synthetic."] * bool(summary.get("synthetic"))
    sentences += [*_averaging(summary, recipe), *_fitting(summary, recipe), *_results(summary)]
    paragraph = " ".join(sentences)
    cited = [f"- {text}" for author, text in _REFERENCES.items() if author in paragraph]
    return "\n".join([paragraph, "", "References", "", *cited, ""])


def _averaging(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    weights = _WEIGHTS.get(summary["weighting"], f"with the scheme {recipe.weighting}")
    sentences = [
        f"We averaged {summary['n_averaged']:,} of the {summary['n_spectra']:,} spectra with "
        f"yplus-study {version('yplus-study')}, following Anderson et al.",
        f"Each spectrum was shifted to the centroid of its hydrogen line and weighted {weights}.",
    ]
    if crowded := summary["n_left_out"]["too_many_components"]:
        sentences.append(f"We left out {crowded:,} spectra that had too many velocity components.")
    if borrowed := summary["n_from_neighbours"]:
        sentences.append(
            f"For {borrowed:,} faint spaxels we took the centroid and the peak from neighbours "
            "that do not share their noise."
        )
    if clouded := summary["n_left_out"]["cloud_on_helium"]:
        sentences.append(
            f"We left out {clouded:,} spaxels in which the emission at helium's velocity did not "
            "follow hydrogen across the sky."
        )
    if recipe.selection == "snr_max":
        sentences.append(
            "The spectra were ranked by peak over rms, and we kept as many as maximised the "
            f"{recipe.criterion} signal-to-noise ratio."
        )
    counts = summary["n_samples"]
    if flagged := counts["zeros"] + counts["spikes"]:
        sentences.append(f"We blanked {flagged:,} samples in narrow spikes or runs of zeros.")
    if names := [line["name"] for line in summary["transitions"] if line["used"]]:
        sentences.append(f"The average is of {_listed(names)}.")
    return sentences


def _fitting(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    windows = _listed([f"{low:g} to {high:g}" for low, high in recipe.baseline_windows])
    polynomial = f"a polynomial of order {recipe.baseline_order}"
    has_ratio = summary["helium_detected"] is not None
    if recipe.method != "calibrated" or not has_ratio:
        sentences = [f"We subtracted {polynomial}, fitted at {windows} km/s from hydrogen."]
        return sentences + (recipe.method == "published" and has_ratio) * [
            "We fitted one Gaussian each to hydrogen and helium with lmfit (Newville et al. 2014), "
            "and added the errors of their peaks and widths in quadrature."
        ]
    n = summary["n_components"]
    if recipe.baseline_model == "flexible" and recipe.least_baseline_order < recipe.baseline_order:
        polynomial += " at most"
    width = "its thermal broadening" if recipe.is_helium else "that of hydrogen"
    if recipe.has_width_ratio:
        width = f"an expected ratio of {recipe.helium_width_ratio:g} to hydrogen's"
    sentences = [
        f"We fitted {n} hydrogen component{'s' * (n > 1)} of Voigt shape"
        + " (the number with the highest evidence)" * (recipe.components is None)
        + (", each with its helium" if n > 1 else ", with its helium")
        + " and carbon" * (summary["carbon"]["peak"] is not None)
        + ", by least squares with lmfit (Newville et al. 2014).",
        f"Helium's width was tied to hydrogen's through {width}.",
        f"The baseline, {polynomial}, was fitted with the lines over {recipe.span_kms[0]:g} to "
        f"{recipe.span_kms[1]:g} km/s from hydrogen"
        + ", and we marginalised over additional smooth and periodic structure"
        * (recipe.baseline_model == "flexible")
        + ".",
    ]
    if others := [other["name"] for other in summary["interlopers"]]:
        sentences.append(f"We modelled {_listed(others)} with priors near the LTE strength.")
    if kinds := list(dict.fromkeys(_FEATURES[own["kind"]] for own in summary["features"])):
        sentences.append(f"We also modelled {_listed(kinds)}.")
    if summary["other_gas"]:
        sentences.append(
            "Other gas on the sightline was modelled with priors from the field's faint spaxels."
        )
    if summary["stripes_deg"]:
        sentences.append("We measured the baselines that each scan shares, and allowed for them.")
    noise = "a block bootstrap" if recipe.error == "bootstrap" else "the measured noise"
    return [
        *sentences,
        f"The error comes from {noise}, with the correlations between spectra and channels"
        + ", and from the baseline" * (recipe.baseline_model == "flexible")
        + ".",
    ]


def _results(summary: Mapping[str, Any]) -> list[str]:
    sentences = []
    if summary["helium_detected"] is not None:
        sentences.append(f"The ratio of helium to hydrogen area is {describe_ratio(summary)}.")
    if kelvin := summary["electron_temperature_k"]:
        sentences.append(
            "For optically thin gas in LTE, the ratio of line to continuum gives an electron "
            f"temperature of {round(kelvin, -1):.0f} ± "
            f"{round(summary['electron_temperature_err_k'], -1):.0f} K (Quireza et al. 2006)."
        )
    return sentences


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
