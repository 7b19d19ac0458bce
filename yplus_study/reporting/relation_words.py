"""The models of a map or a survey, and the tests of a survey, in words."""

import math
from collections.abc import Mapping
from typing import Any

from yplus_study.core.model_terms import LOG, Term, term_named
from yplus_study.core.names import LineNames


def described(term: str, summary: Mapping[str, Any]) -> Term:
    """Return what a result calls one of its terms."""
    column, *texts = term_named(term)
    texts = [LineNames.of(summary).fill(text) for text in texts]
    if column == "value" and "bins_quantity" in summary:
        texts = [text.replace("value", summary["bins_quantity"]) for text in texts]
    return Term(column, *texts)


def short_name(term: str) -> str:
    """Return a term in a word or two."""
    return term.replace("hii_", "H II ").replace(LOG, "log ")


def estimate_in(record: Mapping[str, Any], key: str) -> str:
    """Return a value of a result and its error, to two digits of that, in any unit."""
    if record[key] is None:
        return "–"
    value, error = record[key], record[f"{key}_err"]
    digits = max(1 - math.floor(math.log10(error or 1e-4)), 0)
    if digits > 7:
        return f"{value:.2e} ± {error:.1e}"
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def relation_facts(result: Mapping[str, Any], *, but: str = "") -> dict[str, str]:
    """Return the slope against each term alone, ``but`` one, and those of the joint model."""
    facts = {
        f"Slope, {short_name(model['against'])}": estimate_in(model, "slope")
        for model in result.get("models", ())
        if model["gas"] == "all" and model["against"] != but
    }
    if joint := result.get("joint"):
        slopes = [f"{short_name(x)} {estimate_in(fitted, 'slope')}" for x, fitted in joint.items()]
        if result["joint_model"]["hii_offset"] is not None:
            slopes.append(f"H II regions {estimate_in(result['joint_model'], 'hii_offset')}")
        facts["Joint model"] = "; ".join(slopes)
    return facts


def self_test_facts(result: Mapping[str, Any]) -> dict[str, str]:
    """Return what the halves of a survey and its null test found."""
    facts, verdicts = {}, {True: "passed", False: "FAILED"}
    if halves := result.get("halves"):
        facts["Halves"] = "; ".join(
            f"{estimate_in(half, 'first')} and {estimate_in(half, 'second')} in {half['split']} "
            f"({verdicts[half['passed']]})"
            for half in halves
        )
    if null := result.get("null_test"):
        offset = "" if null["hii_offset"] is None else f", offset {estimate_in(null, 'hii_offset')}"
        facts["Null test"] = (
            f"{estimate_in(null, 'y_plus')} at {null['velocity_kms']:+.0f} km/s{offset} "
            f"({verdicts[null['passed']]})"
        )
    return facts
