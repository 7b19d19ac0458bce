"""What a finished run has to say, in words."""

import math
import textwrap
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from yplus_study.core.methods import AVERAGE_ONLY, method_named
from yplus_study.core.names import WEIGHTING_WORDS, LineNames
from yplus_study.core.notice_kinds import check_title
from yplus_study.core.quantities import quantity_in
from yplus_study.reporting.relation_words import (
    estimate_in,
    relation_facts,
    self_test_facts,
    short_name,
)
from yplus_study.reporting.terminal import WIDTH, nearby, print_facts, print_table, say

#: A reduced χ² below this is explained.
_LOW_CHI2 = 0.7
_LEFT_OUT = {
    "no_data": "blank, constant or without rms",
    "no_line": "with no line",
    "hydrogen_blank": "with {main} blank",
    "too_many_components": "with too many components",
    "cloud_on_helium": "with another cloud on {second}",
}
_WITHHELD = {
    "not_helium_alone": "another line is blended with {second}",
    "negative_helium": "a negative feature hides {second}",
    "poor_fit": "the fit is too poor",
    "no_reliable_sightline": "every sightline is flagged or rejected",
}
_FLAGGED = {
    "blank": "blank or flagged in the input",
    "excluded": "excluded",
    "zeros": "in runs of zeros",
    "spikes": "in spikes",
}


def print_headline(result: Mapping[str, Any]) -> None:
    """What was measured, and its y+."""
    choices = ", ".join(result[key] for key in ("weighting", "selection", "method"))
    say(f"{result['input']}: {choices}")
    say(f"  {describe_ratio(result)}", "bold")


def print_measurement(result: Mapping[str, Any]) -> None:
    """The summary of one run, below the headline that the run itself has printed."""
    facts = {"Synthetic": result["synthetic"]} if result["synthetic"] else {}
    facts |= measurement_facts(result)
    if result["injection"]:
        facts["Injection"] = describe_injection(result)
    print_facts(facts)


def measurement_facts(result: Mapping[str, Any]) -> dict[str, str]:
    """The lines, the SNR and the spectra of a summary, in words."""
    names, facts = (
        LineNames.of(result),
        {} if quantity_in(result).is_ratio else _integral_facts(result),
    )
    if result["y_plus_err_baseline"] is not None:
        facts["Error"] = (
            f"{result['y_plus_err']:.4f} from the noise, and "
            f"{result['y_plus_err_baseline']:.4f} from the baseline"
        )
    facts |= _derived_facts(result)
    if (
        not method_named(result["method"]).is_papers_recipe
        and result["y_plus_published"] is not None
    ):
        error = result["y_plus_err_quadrature"]
        facts["Paper's recipe"] = (
            f"{names.ratio} = {result['y_plus_published']:.4f}"
            + (f" ± {error:.4f}" if error else "")
            + ", fitted to this same average"
        )
        if (
            abs(result["y_plus_published"] - result["y_plus_fitted"])
            > 3 * result["y_plus_err_total"]
        ):
            facts["Paper's recipe"] += (
                ". It has no wings, blends or ripples, which bend its baseline"
            )
    if (result.get("reduced_chi2") or 1) < _LOW_CHI2:
        facts["Reduced χ²"] = (
            f"{result['reduced_chi2']:.2f}. Good fits are often below 1, since the errors are "
            "those "
            "of the noise over a whole line, with an allowance for the shape of a bright one"
        )
    for name, title in ("hydrogen", "{Main}"), ("helium", "{Second}"):
        if (line := result[name])["peak"] is not None:
            facts[names.fill(title)] = (
                f"{line['peak']:.4g} {result['unit']}".strip()
                + f" at {line['centre_kms']:z.2f} km/s, FWHM {line['fwhm_kms']:.2f} km/s"
            )
    facts |= component_facts(result) | transition_facts(result)
    if features := result.get("features"):
        facts["Also fitted"] = ", ".join(
            f"{feature['kind']} at {feature['velocity_kms']:z.0f} km/s" for feature in features
        )
    if result["snr"] is not None:
        rms = f"{result['rms']:.3g} {result['unit']}".strip()
        facts["SNR"] = f"{result['snr']:,.0f} for the whole fitted line, in an rms of {rms}"
    facts["Spectra"] = f"{result['n_averaged']:,} averaged of {result['n_spectra']:,}"
    if result["n_independent"] is not None:
        facts["Spectra"] += f", worth {result['n_independent']:,.0f} independent"
    if borrowed := result.get("n_from_neighbours"):
        facts["Faint spaxels"] = f"{borrowed:,} aligned and weighted by their neighbours"
        if not method_named(result["method"]).quantity.is_ratio:
            facts["Faint spaxels"] = f"{borrowed:,} summed over the velocities around them"
    if gas := result.get("other_gas"):
        velocities = sorted(round(cloud["centre_kms"]) for cloud in gas)
        facts["Other gas"] = f"widespread, at {', '.join(map(str, velocities))} km/s"
    if angles := result.get("stripes_deg"):
        listed = " and ".join(f"{angle:g}°" for angle in angles)
        facts["Stripes"] = f"at {listed} to the x axis, allowed for in the error"
    left_out = {names.fill(text): result["n_left_out"].get(key) for key, text in _LEFT_OUT.items()}
    left_out["below the cut"] = result["n_usable"] - result["n_averaged"]
    if reasons := [f"{count:,} {text}" for text, count in left_out.items() if count]:
        facts["Left out"] = ", ".join(reasons)
    if flagged := describe_flags(result.get("n_samples", {})):
        facts["Cleaning"] = flagged
    return facts | _source_facts(result)


def _integral_facts(result: Mapping[str, Any]) -> dict[str, str]:
    if result.get("integral") is None:
        return {}
    window = "{:g} to {:g} km/s".format(*result["integral_window_kms"])
    is_in_headline = not (_was_withheld(result) or result["integral_upper_limit"])
    facts = {
        "Integral": ("summed" if is_in_headline else f"{_integral(result)},") + f" from {window}"
    }
    if flux := describe_further(result, "flux"):
        facts["Flux"] = f"{flux} Jy km/s" + (" per source" if "n_sources" in result else "")
    if ratio := describe_further(result, "tracer_ratio"):
        tracer = f"{describe_further(result, 'tracer_integral')} {result.get('tracer_unit', '')}"
        facts["Ratio"] = f"{ratio} of the tracer, whose integral is {tracer.strip()} km/s"
    return facts


def describe_further(summary: Mapping[str, Any], key: str) -> str:
    """Write a flux or a tracer's number with its error, or its limit. Without one, it is empty."""
    if (limit := summary.get(f"{key}_upper_limit")) is not None:
        return f"< {limit:.3g} (3σ)"
    return "" if summary.get(key) is None else with_error(summary[key], summary[f"{key}_err"])


def _source_facts(result: Mapping[str, Any]) -> dict[str, str]:
    facts = {"Sources": f"{result['n_sources']:,} stacked"} if "n_sources" in result else {}
    if control := result.get("control"):
        facts["Control"] = (
            f"{control['n_stacks']:,} stacks at random positions have a mean integral of "
            f"{control['integral']:z.2g} and a scatter of {control['scatter']:.2g}, against an "
            f"error of {control['integral_err']:.2g} each"
        )
    return facts


def with_error(value: float, error: float | None) -> str:
    """Write a value of any size, to the second digit of its error."""
    if not error or not math.isfinite(error):
        return f"{value:z.4g}"
    if 1e-6 < error < 1e6:
        digits = max(1 - math.floor(math.log10(error)), 0)
        return f"{value:z.{digits}f} ± {error:.{digits}f}"
    return f"{value:.4g} ± {error:.2g}"


def integral_unit(summary: Mapping[str, Any]) -> str:
    """Return the data's unit times km/s."""
    return f"{summary['unit']} km/s".strip()


def _integral(summary: Mapping[str, Any]) -> str:
    return f"{with_error(summary['integral'], summary['integral_err'])} {integral_unit(summary)}"


def describe_integral(summary: Mapping[str, Any]) -> str:
    """The integral and its error, or its limit, in a few words."""
    if (limit := summary["integral_upper_limit"]) is not None:
        return f"integral < {limit:.3g} {integral_unit(summary)} (3σ)"
    return f"integral = {_integral(summary)}"


def _derived_facts(result: Mapping[str, Any]) -> dict[str, str]:
    """He/H, Y and the integration that a target needs, as far as they were asked for."""
    facts = {}
    for name, key in ("He/H", "helium_abundance"), ("Mass fraction", "helium_mass_fraction"):
        if result.get(key) is not None:
            symbol = "y" if name == "He/H" else "Y"
            facts[name] = f"{symbol} = {result[key]:.4f} ± {result[f'{key}_err']:.4f}"
    if target := result.get("target_error"):
        factor, floor = result["integration_factor"], result["y_plus_err_floor"]
        if factor is None:
            outlook = f"is out of reach: the baseline leaves {floor:.4f} however long you observe"
        elif factor <= 1:
            outlook = "has been reached"
        else:
            outlook = f"needs {float(f'{factor:.2g}'):,g} times the integration so far"
        facts["Target"] = f"an error of {target:g} {outlook}"
    return facts


def component_facts(result: Mapping[str, Any]) -> dict[str, str]:
    facts, name = {}, LineNames.of(result).ratio
    for n, component in enumerate(
        result["components"] if len(result.get("components", ())) > 1 else (), 1
    ):
        ratio = f"no {name}" if _was_withheld(result) else f"{name} not separable"
        if component["y_plus"] is not None:
            ratio = f"{name} = {component['y_plus']:.4f} ± {component['y_plus_err_total']:.4f}"
        facts[f"Component {n}"] = (
            f"{component['peak']:.3g} {result['unit']}".strip()
            + f" at {component['velocity_kms']:z.1f} km/s, "
            + f"FWHM {component['fwhm_kms']:.1f} km/s, {ratio}"
        )
    return facts


def transition_facts(result: Mapping[str, Any]) -> dict[str, str]:
    """Each transition's y+, the interlopers and the electron temperature, in words."""
    facts, lines, ratio = {}, result["transitions"], LineNames.of(result).ratio
    if len(lines) == 1:
        facts["Transition"] = lines[0]["name"]
    for line in lines if len(lines) > 1 else ():
        facts[line["name"]] = "used" if line["used"] else "dropped"
        if line["used"] and line["y_plus"] is not None:
            facts[line["name"]] = f"{ratio} = {line['y_plus']:.4f} ± {line['y_plus_err_total']:.4f}"
    if result["transitions_verdict"]:
        facts["Agreement"] = result["transitions_verdict"]
        values, whole = [x["y_plus"] for x in lines if x["used"]], result.get("y_plus_fitted")
        if None not in (whole, *values) and not min(values) <= whole <= max(values):
            facts["Combined"] = (
                f"{ratio} lies outside these, since it is a new fit to their stack and not their "
                "mean. With less noise, that can show components or a baseline that none does alone"
            )
    if result["interlopers"]:
        facts["Interlopers"] = ", ".join(
            f"{other['name']} at {other['offset_kms']:+.0f} km/s ({other['ratio']:.1%})"
            for other in result["interlopers"]
        )
    if kelvin := result.get("electron_temperature_k"):
        error = round(result["electron_temperature_err_k"], -1)
        facts["Temperature"] = (
            f"T_e = {round(kelvin, -1):,.0f} ± {error:,.0f} K, assuming LTE and optically thin gas"
        )
    return facts


def describe_flags(counts: Mapping[str, int]) -> str:
    """Say how many samples were left out, and why. The text is empty if none was."""
    reasons = [f"{counts[key]:,} {text}" for key, text in _FLAGGED.items() if counts.get(key)]
    if not reasons:
        return ""
    share = sum(counts[key] for key in _FLAGGED) / counts["total"]
    percent = f"{100 * share:.2g}" if share < 0.1 else f"{math.floor(1000 * share) / 10:g}"
    return f"{percent} % of the samples left out: {', '.join(reasons)}"


def print_checks(result: Mapping[str, Any], folder: Path) -> None:
    """The measurement, the table of its checks, and what each failure suggests."""
    print_measurement(result)
    say()
    title = partial(check_title, names=LineNames.of(result))
    rows = [
        [
            title(check["name"]),
            "passed" if check["passed"] else "FAILED",
            describe_chance(check["p_value"]),
        ]
        for check in result["checks"]
    ]
    rows += [[title(check["name"]), "not made", "–"] for check in result["checks_not_made"]]
    print_table(["check", "outcome", "p"], rows, 2)
    for check in result["checks"]:
        if not check["passed"]:
            say("\n" + textwrap.fill(f"Failed: {title(check['name'])}. {check['message']}", WIDTH))
    if result.get("checks_other_method"):
        say("\n" + textwrap.fill(result["checks_other_method"], WIDTH))
    tint = "red" if not result["checks_passed"] else "yellow" if result["warnings"] else "green"
    say("\n" + result["checks_verdict"], f"bold {tint}")
    say(f"Report:  {nearby(folder / 'report.html')}")


def describe_chance(p_value: float) -> str:
    """Write a p-value. The far tail of no test is known well enough for digits."""
    return "< 0.0001" if p_value < 1e-4 else f"{p_value:.2g}"


def gas_name(model: Mapping[str, Any]) -> str:
    """Name the gas to which one of a survey's models was fitted."""
    if model["hii_offset"] is not None:
        return "both, with the value of diffuse gas"
    return {"all": "all", "hii": "H II regions", "diffuse": "diffuse"}[model["gas"]]


def print_map(result: Mapping[str, Any]) -> None:
    """The whole field, then its bins."""
    print_measurement(result)
    print_facts(map_facts(result))


def map_facts(result: Mapping[str, Any]) -> dict[str, str]:
    """The bins of a map, and whether y+ varies between them, in words."""
    quantity = quantity_in(result)
    line = LineNames.of(result).fill(quantity.line)
    count = f"{result['n_bins']:,}, with {line} detected in {result['n_bins_detected']:,}"
    if not quantity.is_ratio:
        error = f"{result['median_bin_error']:.2g} {integral_unit(result)}"
        return {"Bins": f"{count}; median error {error}"}
    bins = f"{count}; median error {result['median_bin_error']:.4f}"
    return {"Bins": bins, "Variation": result["variation_verdict"]} | relation_facts(result)


def print_survey(result: Mapping[str, Any]) -> None:
    """The average of a whole survey, then its sightlines and its gradient."""
    print_headline(result)
    print_facts(
        ({"Synthetic": result["synthetic"]} if result["synthetic"] else {}) | survey_facts(result)
    )


def survey_facts(result: Mapping[str, Any]) -> dict[str, str]:
    """The tiles, the sightlines and the radial model of a survey, in words."""
    tiles = (
        f"{result['n_tiles']:,} used, of which {result['n_tiles_reused']:,} were finished before"
    )
    if not result["complete"]:
        tiles += f"; INCOMPLETE, {len(result['skipped_tiles'])} skipped"
    facts = {
        "Tiles": tiles,
        "Spectra": f"{result['n_averaged']:,} averaged of {result['n_spectra']:,}",
        "Sightlines": f"{result['n_sightlines']:,}, with {LineNames.of(result).second} detected in "
        f"{result['n_sightlines_detected']:,}",
    }
    for name, key, rest in (
        ("Gradient", "gradient_per_kpc", " per kpc"),
        ("H II regions", "hii_offset", " above diffuse gas"),
        ("Scatter", "intrinsic_scatter", " beyond the errors"),
    ):
        if result[key] is not None:
            facts[name] = f"{result[key]:.4f} ± {result[key + '_err']:.4f}{rest}"
        if (shared := result.get(f"{key}_err_shared") or 0.0) >= 5e-5:
            facts[name] += f" ({shared:.4f} of the error is common to all sightlines)"
    if terms := result.get("gradient_terms"):
        facts["Gradient"] += f", at constant {' and '.join(map(short_name, terms))}"
    if result.get("n_hii_radio_quiet") or result.get("n_hii_smaller_than_beam"):
        facts["Sightlines"] += (
            f". Of {result['n_sightlines_hii']:,} H II regions, {result['n_hii_radio_quiet']:,} "
            "are "
            f"radio-quiet and {result['n_hii_smaller_than_beam']:,} smaller than the beam"
        )
    if rejected := describe_rejected(result):
        facts["Rejected"] = rejected
    return facts | relation_facts(result, but="radius") | self_test_facts(result)


def describe_rejected(result: Mapping[str, Any]) -> str:
    """Say how many sightlines the user rejected, and what the answer is with them."""
    if not (count := result.get("n_rejected")):
        return ""
    kept, names = result["with_rejected"], {"gradient_per_kpc": "gradient", "hii_offset": "offset"}
    values = [f"the {name} is {estimate_in(kept, key)}" for key, name in names.items() if kept[key]]
    outcome = f". With {'it' if count == 1 else 'them'}, {' and '.join(values)}" if values else ""
    return f"{count:,} of the {result['n_sightlines']:,} sightlines{outcome}"


def print_stack(result: Mapping[str, Any]) -> None:
    """What went into a stacked cube or spectrum."""
    names = [line["name"] for line in result["transitions"] if line["used"]]
    say(
        f"{result['input']}: stacked.fits has the mean of {', '.join(names) or 'the spectra'}",
        "bold",
    )
    facts = {"Shape": " × ".join(map(str, result["shape"]))}
    print_facts(facts | transition_facts(result))


def describe_injection(result: Mapping[str, Any]) -> str:
    """How well the injected lines of a run were recovered, in words."""
    trials, ratio = result["injection"], LineNames.of(result).fill("{bare_ratio}")
    return (
        f"synthetic {ratio} = {trials['y_plus_injected']:g} in {trials['trials']} trials: bias "
        f"{trials['bias']:+.4f} ± {trials['bias_err']:.4f}, coverage "
        f"{trials['coverage_1sigma']:.0%} "
        f"at 1σ (ideal 68%) and {trials['coverage_2sigma']:.0%} at 2σ (95%). This "
        "tests the noise alone; yplus check also tests the real baseline and other gas"
    )


def print_study(folder: Path) -> None:
    """The two tables of the Monte Carlo study, laid out as the paper's are."""
    import pandas as pd

    for name, first in (("half_normal", "case"), ("power_law", "alpha")):
        rows = []
        for (key, ratio), cell in pd.read_csv(folder / f"{name}.csv").groupby(
            [first, "ratio"], sort=False
        ):
            by = cell.set_index("weighting")
            row = [str(key), f"{ratio:g}", f"{by.snr_max['intensity_noise']:.3g}"]
            for weighting in ("noise", "uniform"):
                row += [f"{by.snr_max[weighting]:.3g}", f"{by.cut[weighting]:.2f}"]
            rows.append([*row, f"{by.snr_loss['noise']:.0%}"])
        say(f"Simulated {name.replace('_', '-')} peaks", "bold")
        headings = [
            first,
            "Tmax/σ0",
            "intensity-noise SNR",
            "noise SNR",
            "cut",
            "uniform SNR",
            "cut",
            "loss",
        ]
        print_table(headings, rows, 1)
        say()
    say(
        "Loss: the SNR that noise weighting gives up by averaging down to 1% of the brightest peak."
    )


def total_error(summary: Mapping[str, Any]) -> float | None:
    """Return the one error to quote. The runs of the first release give only its two parts."""
    if summary.get("y_plus_err") is None:
        return None
    return math.hypot(summary["y_plus_err"], summary.get("y_plus_err_baseline") or 0.0)


def describe_ratio(summary: Mapping[str, Any]) -> str:
    """y+ and its total error, or its limit, in a few words. Without a ratio, the integral."""
    names = LineNames.of(summary)
    if _was_withheld(summary):
        code = summary.get("y_plus_withheld")
        return names.fill(f"no {{ratio}}: {_WITHHELD.get(code or '', 'not a recombination line')}")
    if not quantity_in(summary).is_ratio:
        if summary.get("integral") is None:
            return "average only"
        return ("" if names.main == "the line" else f"{names.main} ") + describe_integral(summary)
    return f"{names.ratio} {ratio_value(summary)}"


def describe_part(summary: Mapping[str, Any]) -> str:
    """The value of one bin or sightline, in a few words."""
    if summary.get("helium_detected") is not None:
        return f"{LineNames.of(summary).ratio} {ratio_value(summary)}"
    if summary.get("y_plus_withheld"):
        return describe_ratio(summary)
    return "no value" if summary.get("integral") is None else describe_integral(summary)


def describe_choices(summary: Mapping[str, Any]) -> str:
    """How many spectra were averaged, and how, in a few words."""
    count = f"{n:,} spectra" if (n := summary["n_averaged"]) > 1 else "1 spectrum"
    words = [f"the best {count}" if summary["selection"] == "snr_max" else count]
    if n > 1:
        words.append(WEIGHTING_WORDS.get(summary["weighting"], "custom weights"))
    return ", ".join(words + [f"{summary['method']} fit"] * quantity_in(summary).is_ratio)


def ratio_value(summary: Mapping[str, Any]) -> str:
    """What follows the name of the ratio: "= value ± error", or "< limit"."""
    if not summary["helium_detected"]:
        return f"< {summary['y_plus_upper_limit']:.4f} (3σ)"
    return f"= {summary['y_plus']:.4f} ± {total_error(summary) or math.nan:.4f}"


def _was_withheld(summary: Mapping[str, Any]) -> bool:
    """Whether the method measures y+, but gave none."""
    asked = method_named(summary.get("method", AVERAGE_ONLY.name)).quantity
    return bool(summary.get("y_plus_withheld")) or asked is not quantity_in(summary)
