"""A paragraph for the methods section of a paper, filled in from a run's own settings."""

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from yplus_study.analysis.relations.regression import BIAS_FLOOR
from yplus_study.core.names import LineNames, listed
from yplus_study.core.notice_kinds import check_title
from yplus_study.core.quantities import quantity_in
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import write_text
from yplus_study.reporting.paper.references import PAPER, cited_in, write_references
from yplus_study.reporting.relation_words import described, estimate_in
from yplus_study.reporting.summaries import (
    describe_further,
    describe_integral,
    describe_ratio,
    describe_rejected,
    ratio_value,
)

_WEIGHTS = {
    "intensity_noise": "by its {bare_main} peak over its variance (T/σ²)",
    "noise": "by its inverse variance (1/σ²)",
    "uniform": "equally",
    "given": "by weights of our own",
    "map": "by a map of weights",
    "power": "by its {bare_main} peak to the power {a:g} over its rms to the power {b:g}",
    "function": "by our own function of its {bare_main} peak and its rms",
}
_VELOCITIES = {
    "line": "the centroid of its {main_line}",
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


def methods_text(summary: Mapping[str, Any], recipe: Recipe) -> str:
    """Return the paragraph as plain text, followed by the works that it cites."""
    paragraph = methods_paragraph(summary, recipe)
    cited = [f"- {work}" for work in cited_in(paragraph)]
    return "\n".join([paragraph, "", "References", "", *cited, ""])


def methods_paragraph(summary: Mapping[str, Any], recipe: Recipe) -> str:
    """Describe a run, a check, a map or a survey from its summary."""
    sentences = ["These data are synthetic."] if summary.get("synthetic") else []
    sentences += _averaging(summary, recipe)
    if "n_tiles" in summary:
        sentences += [*_fitting(summary, recipe), *_results(summary, recipe), *_survey(summary)]
        sentences += _rejected(summary)
    else:
        sentences += [*_leaving_out(summary, recipe), *_fitting(summary, recipe)]
        sentences += [*_results(summary, recipe), *_bins(summary), *_checks(summary)]
    return " ".join(sentences)


def write_methods(folder: Path, summary: Mapping[str, Any], recipe: Recipe) -> None:
    """Write the paragraph, and its references as BibTeX."""
    write_text(folder / "methods.txt", text := methods_text(summary, recipe))
    write_references(folder, text)


def _averaging(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    names, weights = LineNames.of(summary), f"with the scheme {recipe.weighting_name}"
    if template := _WEIGHTS.get(summary["weighting"]):
        weights = names.fill(template, a=recipe.weighting_a, b=recipe.weighting_b)
    line = names.main.removeprefix("the ").removesuffix("line").strip()
    velocity = _VELOCITIES[summary.get("aligned_on", "line")].format(
        main_line=f"{line} line".strip()
    )
    which = f"{summary['n_spectra']:,} spectra {summary.get('field', '')}".strip()
    return [
        f"With yplus-study {version('yplus-study')} and the methods of {PAPER.cited}, we averaged "
        f"{summary['n_averaged']:,} of the {which}.",
        f"Each spectrum was shifted to {velocity} and weighted {weights}.",
    ]


def _leaving_out(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    names, sentences = LineNames.of(summary), []
    if crowded := summary["n_left_out"]["too_many_components"]:
        sentences.append(f"We left out {crowded:,} spectra that had too many velocity components.")
    if (borrowed := summary.get("n_from_neighbours")) and not recipe.quantity.is_ratio:
        sentences.append(
            f"The {borrowed:,} spectra that had no velocity of their own were summed over the "
            "range of the velocities around them."
        )
    elif borrowed:
        sentences.append(
            f"For {borrowed:,} of the faint spaxels we took the centroid and the peak from "
            "neighbours that do not share their noise."
        )
    if clouded := summary["n_left_out"].get("cloud_on_helium"):
        sentences.append(
            f"We left out {clouded:,} spaxels in which the emission at {names.second}'s velocity "
            f"did not follow {names.main} across the sky."
        )
    if recipe.selection == "snr_max":
        sentences.append(
            "The spectra were ranked by peak over rms, and we kept as many as maximised the "
            f"{recipe.criterion} signal-to-noise ratio."
        )
    if flagged := sum(summary.get("n_samples", {}).get(key, 0) for key in ("zeros", "spikes")):
        sentences.append(f"We blanked {flagged:,} samples in narrow spikes or runs of zeros.")
    if used := [line["name"] for line in summary["transitions"] if line["used"]]:
        sentences.append(f"The average is of {listed(used)}.")
    return sentences


def _fitting(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    windows = listed([f"{low:g} to {high:g}" for low, high in recipe.baseline_windows])
    polynomial = f"a polynomial of order {recipe.baseline_order}"
    names, is_flexible = LineNames.of(summary), recipe.baseline_model == "flexible"
    if not recipe.has_baseline:
        return ["We subtracted no baseline."]
    if not summary["components"]:
        sentences = [f"We subtracted {polynomial}, fitted at {windows} km/s from {names.main}."]
        if recipe.fitting.is_papers_recipe and quantity_in(summary).is_ratio:
            sentences.append(
                f"We fitted one Gaussian each to {names.main} and {names.second} with lmfit "
                "(Newville et al. 2014), and added the errors of their peaks and widths in "
                "quadrature."
            )
        return sentences
    if is_flexible and recipe.least_baseline_order < recipe.baseline_order:
        polynomial += " at most"
    width = "its thermal broadening" if recipe.is_helium else "that of {main}"
    if recipe.has_width_ratio:
        width = "an expected ratio of {width_ratio:g} to {main}'s"
    is_blend = summary["n_components"] > 1
    low, high = map(round, summary.get("average_range_kms", recipe.span_kms))
    lines = "We fitted {n} {bare_main} " + ("components" if is_blend else "component")
    lines += " of Voigt shape"
    if recipe.components is None:
        lines += " (the number with the highest evidence)"
    lines += ", each with its {bare_second}" if is_blend else ", with its {bare_second}"
    if summary["carbon"]["peak"] is not None:
        lines += " and carbon"
    baseline = (
        f"The baseline, {polynomial}, was fitted with the lines over {low:g} to {high:g} km/s"
    )
    baseline += f" from {names.main}"
    if is_flexible:
        baseline += ", and we marginalised over additional smooth and periodic structure"
    sentences = [
        names.fill(lines, n=summary["n_components"])
        + ", by least squares with lmfit (Newville et al. 2014).",
        "Gaussian priors constrain the shapes of the lines, but not the first component's ratio, "
        "and "
        "their spreads are in the error.",
        *_steering(recipe),
        names.fill(
            "{Second}'s width was tied to {main}'s through " + width + ".",
            width_ratio=recipe.helium_width_ratio,
        ),
        f"{baseline}.",
        names.fill(
            "We corrected the average for the bias from aligning and weighting on noisy lines, and "
            "{second}'s area for the second-order bias from fitting its shape (Box 1971)."
        ),
    ]
    if others := [other["name"] for other in summary.get("interlopers", ())]:
        sentences.append(f"We modelled {listed(others)} with priors near the LTE strength.")
    if kinds := list(dict.fromkeys(_FEATURES[feature["kind"]] for feature in summary["features"])):
        sentences.append(f"We also modelled {listed(kinds)}.")
    if summary.get("other_gas"):
        sentences.append(
            "Other gas on the sightline was modelled with priors from the field's faint spaxels."
        )
    if summary.get("stripes_deg"):
        sentences.append("We measured the baselines that each scan shares, and allowed for them.")
    noise = "a block bootstrap" if recipe.error == "bootstrap" else "the measured noise"
    error = f"The error comes from {noise}, with the correlations between spectra and channels"
    return [*sentences, f"{error}, and from the baseline." if is_flexible else f"{error}."]


def _steering(recipe: Recipe) -> list[str]:
    sentences = []
    if placed := [f"{at:+g}" for at in recipe.component_kms or ()]:
        sentences.append(f"We placed further components near {listed(placed)} km/s from the first.")
    priors = [
        f"the {name.replace('y_plus', 'ratio').replace('_', ' ')} to {mean:g}"
        + (f" ± {spread:g}" if spread else " exactly")
        for name, (mean, spread) in recipe.priors.items()
    ]
    return [*sentences, f"We set {listed(priors)}."] if priors else sentences


def _results(summary: Mapping[str, Any], recipe: Recipe) -> list[str]:
    names, sentences = LineNames.of(summary), []
    if quantity_in(summary).is_ratio:
        ratio = describe_ratio(summary) if recipe.is_helium else ratio_value(summary).lstrip("= ")
        sentences.append(f"The ratio of the areas of {names.second} and {names.main} is {ratio}.")
    elif summary.get("integral") is not None and not summary["components"]:
        sentences += [
            "We summed the channels from {:g} to {:g} km/s, with an error that allows for the "
            "baseline and for the noise that spectra and channels share.".format(
                *recipe.hydrogen_window
            ),
            f"This gives an {describe_integral(summary).replace(' = ', ' of ')}.",
        ]
    if flux := describe_further(summary, "flux"):
        whose = "mean flux of the sources" if "n_sources" in summary else "flux of the field"
        sentences.append(f"The {whose}, with no weighting, is {flux} Jy km/s.")
    if to_tracer := describe_further(summary, "tracer_ratio"):
        sentences.append(
            f"The ratio to the tracer, averaged with the same shifts and weights, is {to_tracer}."
        )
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
    names, quantity = LineNames.of(summary), quantity_in(summary)
    line = names.fill(quantity.line)
    sentences = [
        f"We then divided the field into {summary['n_bins']:,} {summary['bins']}.",
        f"Each was averaged and measured in the same way, and {line} is detected at 3σ in "
        f"{summary['n_bins_detected']:,}.",
    ]
    if summary["variation_p_value"] is not None:
        sentences += [
            names.fill(
                "We tested the fitted values, detected or not, against one {bare_ratio}, allowing "
                "for the noise that the bins share."
            ),
            summary["variation_verdict"],
        ]
    return sentences + _models(summary)


def _checks(summary: Mapping[str, Any]) -> list[str]:
    if "checks" not in summary:
        return []
    names = LineNames.of(summary)
    passes = {check_title(check["name"], names): check["passed"] for check in summary["checks"]}
    failed = [title for title, passed in passes.items() if not passed]
    outcome = f"It failed these: {listed(failed)}." if failed else "It passed them all."
    return [
        f"We put the result to these checks, each at the 1 % level: {listed([*passes])}.",
        outcome,
    ]


def _survey(summary: Mapping[str, Any]) -> list[str]:
    names, n_hii = LineNames.of(summary), summary["n_sightlines_hii"]
    regions, gas = (f"{n_hii:,} H II regions, and ", "of diffuse gas ") if n_hii else ("", "")
    bins = (
        f"{summary['n_sightlines'] - n_hii:,} compact bins {gas}that "
        f"were sized for an error of {summary['sightline_target_error']:g} (Cappellari & Copin "
        "2003; Diehl & Statler 2006)"
    )
    sentences = [
        f"We then divided the {summary['n_tiles']:,} tiles into sightlines, counting each spaxel "
        f"once: {regions}{bins}.",
        f"Each was averaged and fitted in the same way, and {names.second} is detected at 3σ in "
        f"{summary['n_sightlines_detected']:,}.",
    ]
    sentences += _models(summary)
    if summary["gradient_per_kpc"] is not None:
        sentences += [
            "The radii assume a flat rotation curve with R₀ = 8.15 kpc and Θ = 236 km/s "
            "(Reid et al. 2019).",
            f"The gradient of {names.ratio} is {_with_error(summary, 'gradient_per_kpc')} per kpc.",
        ]
        if terms := summary.get("gradient_terms"):
            words = " and ".join(described(term, summary).words for term in terms)
            sentences.append(f"It was fitted together with {words}, for which the data call.")
    if summary["hii_offset"] is not None:
        offset = _with_error(summary, "hii_offset")
        sentences.append(
            f"At one radius, {names.ratio} of H II regions minus that of diffuse gas is {offset}."
        )
    return sentences


def _rejected(summary: Mapping[str, Any]) -> list[str]:
    return [f"We rejected {text}." for text in [describe_rejected(summary)] if text]


def _models(summary: Mapping[str, Any]) -> list[str]:
    """Describe the models of a map or a survey."""
    names, sentences = LineNames.of(summary), []
    alone = dict.fromkeys(model["against"] for model in summary.get("models", ()))
    if against := [described(term, summary).words for term in alone]:
        sentences += [
            f"We fitted {names.ratio} against {listed(against)} as a straight line with intrinsic "
            "scatter, using every reliable value whether or not it was a detection, with weights "
            "that do not depend on the value.",
            f"We corrected the values for a baseline that they share and for the mean width of "
            f"{names.second}, both measured from the residuals of all the fits. The errors include "
            "the errors of those, the noise that neighbours share, and a common floor of "
            f"{BIAS_FLOOR:.0%} of a single value's error.",
        ]
    if joint := summary.get("joint"):
        slopes = [
            f"{estimate_in(fitted, 'slope')} against {described(term, summary).words}"
            for term, fitted in joint.items()
        ]
        sentences.append(f"In one model with all these terms, the slopes are {listed(slopes)}.")
    return sentences


def _with_error(summary: Mapping[str, Any], key: str) -> str:
    return f"{summary[key]:.4f} ± {summary[f'{key}_err']:.4f}"
