"""A paragraph for the methods section of a paper, filled in from a run's own settings."""

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from yplus_study.core.names import LineNames
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import write_text
from yplus_study.reporting.references import PAPER, cited_in, write_references
from yplus_study.reporting.summaries import describe_integral, describe_ratio

_WEIGHTS = {
    "intensity_noise": "by its hydrogen peak over its variance (T/σ²)",
    "noise": "by its inverse variance (1/σ²)",
    "uniform": "equally",
    "given": "by weights of our own",
    "map": "by a map of weights",
    "power": "by its hydrogen peak to the power {a:g} over its rms to the power {b:g}",
    "function": "by our own function of its hydrogen peak and its rms",
}
_VELOCITIES = {
    "line": "the centroid of its hydrogen line",
    "tracer": "the velocity of another tracer",
    "sources": "the velocity of its source",
}
_FEATURES = {
    "carbon": "a further carbon line",
    "H0": "the narrow H⁰ line",
    "narrow line": "narrow lines of other species",
    "dip": "negative features",
    "step": "steps in the baseline",
}
_AGAINST = {
    "radius": "Galactocentric radius",
    "latitude": "absolute Galactic latitude",
    "intensity": "the logarithm of hydrogen's integral",
    "hii_distance": "the distance to the nearest H II region",
}


def methods_text(summary: Mapping[str, Any], recipe: Recipe) -> str:
    """Return the paragraph as plain text, followed by the works that it cites."""
    paragraph = methods_paragraph(summary, recipe)
    cited = [f"- {work}" for work in cited_in(paragraph)]
    return "\n".join([paragraph, "", "References", "", *cited, ""])


def methods_paragraph(summary: Mapping[str, Any], recipe: Recipe) -> str:
    """Describe a run, a check, a map or a survey from its summary."""
    sentences = ["These data are synthetic."] * bool(summary.get("synthetic"))
    sentences += _averaging(summary, recipe)
    if "n_tiles" in summary:
        sentences += [*_fitting(summary, recipe), *_results(summary, recipe), *_survey(summary)]
    else:
        sentences += [*_leaving_out(summary, recipe), *_fitting(summary, recipe)]
        sentences += [*_results(summary, recipe), *_bins(summary), *_checks(summary)]
    return " ".join(map(LineNames.of(summary).worded, sentences))


def write_methods(folder: Path, summary: Mapping[str, Any], recipe: Recipe) -> None:
    """Write the paragraph, and its references as BibTeX."""
    write_text(folder / "methods.txt", text := methods_text(summary, recipe))
    write_references(folder, text)


def _averaging(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    weights = _WEIGHTS.get(summary["weighting"], f"with the scheme {recipe.weighting}")
    weights = weights.format(a=recipe.weighting_a, b=recipe.weighting_b)
    velocity = _VELOCITIES[summary.get("aligned_on", "line")]
    which = f"{summary['n_spectra']:,} spectra {summary.get('field', '')}".strip()
    return [
        f"With yplus-study {version('yplus-study')} and the methods of {PAPER.cited}, we averaged "
        f"{summary['n_averaged']:,} of the {which}.",
        f"Each spectrum was shifted to {velocity} and weighted {weights}.",
    ]


def _leaving_out(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    sentences = []
    if crowded := summary["n_left_out"]["too_many_components"]:
        sentences.append(f"We left out {crowded:,} spectra that had too many velocity components.")
    if borrowed := summary["n_from_neighbours"]:
        sentences.append(
            f"For {borrowed:,} of the faint spaxels we took the centroid and the peak from "
            "neighbours that do not share their noise."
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
    if others := [other["name"] for other in summary.get("interlopers", ())]:
        sentences.append(f"We modelled {_listed(others)} with priors near the LTE strength.")
    if kinds := list(dict.fromkeys(_FEATURES[own["kind"]] for own in summary["features"])):
        sentences.append(f"We also modelled {_listed(kinds)}.")
    if summary.get("other_gas"):
        sentences.append(
            "Other gas on the sightline was modelled with priors from the field's faint spaxels."
        )
    if summary.get("stripes_deg"):
        sentences.append("We measured the baselines that each scan shares, and allowed for them.")
    noise = "a block bootstrap" if recipe.error == "bootstrap" else "the measured noise"
    return [
        *sentences,
        f"The error comes from {noise}, with the correlations between spectra and channels"
        + ", and from the baseline" * (recipe.baseline_model == "flexible")
        + ".",
    ]


def _results(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    sentences = []
    if summary["helium_detected"] is not None:
        ratio = describe_ratio({**summary, "line_names": {}})
        ratio = ratio if recipe.is_helium else ratio.removeprefix("y+ ").removeprefix("= ")
        sentences.append(f"The ratio of the areas of helium and hydrogen is {ratio}.")
    elif summary.get("integral") is not None:
        sentences += [
            "We summed the channels from {:g} to {:g} km/s, with an error that allows for the "
            "baseline and for the noise that spectra and channels share.".format(
                *recipe.hydrogen_window
            ),
            f"This gives an {describe_integral(summary).replace(' = ', ' of ')}.",
        ]
    if control := summary.get("control"):
        sentences.append(
            f"As a control, {control['n_stacks']:,} stacks at random positions have a mean "
            f"integral of {control['integral']:z.2g}, with a scatter of {control['scatter']:.2g}."
        )
    if summary["helium_abundance"] is not None:
        sentences.append(
            f"An ionisation correction factor of {recipe.icf:g} ± {recipe.icf_error:g} gives "
            f"He/H = {_with_error(summary, 'helium_abundance')}."
        )
    if summary["helium_mass_fraction"] is not None:
        sentences.append(
            f"For a metallicity of Z = {recipe.metallicity:g} ± {recipe.metallicity_error:g}, the "
            f"mass fraction of helium is Y = {_with_error(summary, 'helium_mass_fraction')}."
        )
    if kelvin := summary.get("electron_temperature_k"):
        sentences.append(
            "For optically thin gas in LTE, the ratio of line to continuum gives an electron "
            f"temperature of {round(kelvin, -1):.0f} ± "
            f"{round(summary['electron_temperature_err_k'], -1):.0f} K (Quireza et al. 2006)."
        )
    return sentences


def _bins(summary: Mapping[str, Any]) -> list[str]:
    if "n_bins" not in summary:
        return []
    line = "hydrogen" if summary["helium_detected"] is None else "helium"
    sentences = [
        f"We then divided the field into {summary['n_bins']:,} {summary['bins']}.",
        f"Each was averaged and measured in the same way, and {line} is detected at 3σ in "
        f"{summary['n_bins_detected']:,}.",
    ]
    if summary["helium_detected"] is None and summary["n_missed"]:
        treated = "count as zero in" if summary["missed"] == "zero" else "are left out of"
        sentences.append(
            f"The {summary['n_missed']:,} spaxels without a velocity {treated} the means."
        )
    if summary["variation_p_value"] is not None:
        sentences += [
            "We tested the fitted values, detected or not, against one y+, allowing for the noise "
            "that the bins share.",
            summary["variation_verdict"],
        ]
    return sentences


def _checks(summary: Mapping[str, Any]) -> list[str]:
    if "checks" not in summary:
        return []
    names = _listed([own["name"] for own in summary["checks"]])
    failed = [own["name"] for own in summary["checks"] if not own["passed"]]
    outcome = f"It failed these: {_listed(failed)}." if failed else "It passed them all."
    return [f"We put the result to these checks, each at the 1 % level: {names}.", outcome]


def _survey(summary: Mapping[str, Any]) -> list[str]:
    n_hii = summary["n_sightlines_hii"]
    bins = (
        f"{summary['n_sightlines'] - n_hii:,} compact bins {'of diffuse gas ' * bool(n_hii)}that "
        f"were sized for an error of {summary['sightline_target_error']:g} (Cappellari & Copin "
        "2003; Diehl & Statler 2006)"
    )
    sentences = [
        f"We then divided the {summary['n_tiles']:,} tiles into sightlines, counting each spaxel "
        f"once: {f'{n_hii:,} H II regions, and ' * bool(n_hii)}{bins}.",
        "Each was averaged and fitted in the same way, and helium is detected at 3σ in "
        f"{summary['n_sightlines_detected']:,}.",
    ]
    if against := list(dict.fromkeys(_AGAINST[model["against"]] for model in summary["models"])):
        sentences.append(
            f"We fitted y+ against {_listed(against)} as a straight line with intrinsic scatter, "
            "using every reliable value whether or not it was a detection, and allowing for the "
            "noise that neighbours share."
        )
    if summary["gradient_per_kpc"] is not None:
        sentences += [
            "The radii assume a flat rotation curve with R₀ = 8.15 kpc and Θ = 236 km/s "
            "(Reid et al. 2019).",
            f"The gradient of y+ is {_with_error(summary, 'gradient_per_kpc')} per kpc.",
        ]
    if summary["hii_offset"] is not None:
        offset = _with_error(summary, "hii_offset")
        sentences.append(f"At one radius, y+ of H II regions less that of diffuse gas is {offset}.")
    return sentences


def _with_error(summary: Mapping[str, Any], key: str) -> str:
    return f"{summary[key]:.4f} ± {summary[f'{key}_err']:.4f}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
