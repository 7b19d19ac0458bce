"""The phrases in which the terminal, figures, pages and tables all give a result."""

import math
from collections.abc import Mapping
from typing import Any

from yplus_study.core.methods import AVERAGE_ONLY, method_named, quantity_in
from yplus_study.core.names import WEIGHTING_WORDS, LineNames
from yplus_study.settings.terms import LOG, TermNames, term_named

#: The content of a ``result.json``, or of a part of one.
Summary = Mapping[str, Any]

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


def with_error(value: float, error: float | None) -> str:
    """Write a value of any size, to the second digit of its error.

    >>> with_error(0.07614, 0.00502)
    '0.0761 ± 0.0050'
    """
    if not error or not math.isfinite(error):
        return f"{value:z.4g}"
    if 1e-6 < error < 1e6:
        digits = max(1 - math.floor(math.log10(error)), 0)
        return f"{value:z.{digits}f} ± {error:.{digits}f}"
    return f"{value:.4g} ± {error:.2g}"


def estimate_in(record: Summary, key: str, missing: str = "–") -> str:
    """Write the value that a record has under a key, with its error, or else its upper limit."""
    if (limit := record.get(f"{key}_upper_limit")) is not None:
        return f"< {limit:.3g} (3σ)"
    return missing if record.get(key) is None else with_error(record[key], record[f"{key}_err"])


def integral_unit(summary: Summary) -> str:
    """Return the data's unit times km/s."""
    return f"{summary['unit']} km/s".strip()


def describe_integral(summary: Summary) -> str:
    """Give the integral and its error, or its limit, in a few words."""
    if (limit := summary["integral_upper_limit"]) is not None:
        return f"integral < {limit:.3g} {integral_unit(summary)} (3σ)"
    return f"integral = {estimate_in(summary, 'integral')} {integral_unit(summary)}"


def ratio_value(summary: Summary) -> str:
    """Return what follows the name of the ratio: "= value ± error", or "< limit"."""
    if not summary["helium_detected"]:
        return f"< {summary['y_plus_upper_limit']:.4f} (3σ)"
    return f"= {summary['y_plus']:.4f} ± {summary['y_plus_err_total'] or math.nan:.4f}"


def was_withheld(summary: Summary) -> bool:
    """Whether the method measures y+, but gave none."""
    asked = method_named(summary.get("method", AVERAGE_ONLY.name)).quantity
    return bool(summary.get("y_plus_withheld")) or asked is not quantity_in(summary)


def describe_ratio(summary: Summary) -> str:
    """Give y+ and its total error, or its limit, in a few words. Without a ratio, the integral."""
    names = LineNames.of(summary)
    if was_withheld(summary):
        code = summary.get("y_plus_withheld")
        return names.fill(f"no {{ratio}}: {_WITHHELD.get(code or '', 'not a recombination line')}")
    if quantity_in(summary).is_ratio:
        return f"{names.ratio} {ratio_value(summary)}"
    if summary.get("integral") is None:
        return "average only"
    return ("" if names.main == "the line" else f"{names.main} ") + describe_integral(summary)


def describe_part(summary: Summary) -> str:
    """Give the value of one bin or sightline, in a few words."""
    if summary.get("helium_detected") is not None:
        return f"{LineNames.of(summary).ratio} {ratio_value(summary)}"
    if summary.get("y_plus_withheld"):
        return describe_ratio(summary)
    return "no value" if summary.get("integral") is None else describe_integral(summary)


def describe_choices(summary: Summary) -> str:
    """Say how many spectra were averaged, and how, in a few words."""
    count = f"{n:,} spectra" if (n := summary["n_averaged"]) > 1 else "1 spectrum"
    words = [f"the best {count}" if summary["selection"] == "snr_max" else count]
    if n > 1:
        words.append(WEIGHTING_WORDS.get(summary["weighting"], "custom weights"))
    if quantity_in(summary).is_ratio:
        words.append(f"{summary['method']} fit")
    return ", ".join(words)


def describe_flags(counts: Mapping[str, int]) -> str:
    """Say how many samples were left out, and why. The text is empty if none was."""
    reasons = [f"{counts[key]:,} {text}" for key, text in _FLAGGED.items() if counts.get(key)]
    if not reasons:
        return ""
    share = sum(counts[key] for key in _FLAGGED) / counts["total"]
    percent = f"{100 * share:.2g}" if share < 0.1 else f"{math.floor(1000 * share) / 10:g}"
    return f"{percent} % of the samples left out: {', '.join(reasons)}"


def gas_name(model: Summary) -> str:
    """Name the gas to which one of a survey's models was fitted."""
    if model["hii_offset"] is not None:
        return "both, with the value of diffuse gas"
    return {"all": "all", "hii": "H II regions", "diffuse": "diffuse"}[model["gas"]]


def described(term: str, summary: Summary) -> TermNames:
    """Return what a result calls one of the terms that y+ is fitted against."""
    column, *texts = term_named(term)
    texts = [LineNames.of(summary).fill(text) for text in texts]
    if column == "value" and "bins_quantity" in summary:
        texts = [text.replace("value", summary["bins_quantity"]) for text in texts]
    return TermNames(column, *texts)


def short_name(term: str) -> str:
    """Return such a term in a word or two."""
    return term.replace("hii_", "H II ").replace(LOG, "log ")
