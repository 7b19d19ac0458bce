"""All the checks of a measurement, and their one verdict."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from yplus_study.analysis.checks.choices import (
    Variant,
    check_choices,
    check_method,
    why_methods_differ,
)
from yplus_study.analysis.checks.known_helium import Injection, Null, check_injection, check_null
from yplus_study.analysis.checks.profiles import Heights, check_profile, check_residuals, check_sky
from yplus_study.analysis.checks.subject import Check, NotPossibleError, Subject
from yplus_study.analysis.checks.subsets import (
    Jackknife,
    Split,
    check_brightness,
    check_jackknife,
    check_sides,
    check_transitions,
)
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import PROFILE_CHECK, RESIDUALS_CHECK, SKY_CHECK, check_title
from yplus_study.core.parallel import start_workers
from yplus_study.measurement.pipeline import Prepared
from yplus_study.measurement.result import Measurement
from yplus_study.measurement.summary import plain_values

T = TypeVar("T")
#: No check makes enough fits at once to keep more workers busy.
_MOST_WORKERS = 4


@dataclass
class CheckOutcomes:
    """The outcome of each check, the reason for each that was not made, and what they measured."""

    subject: Subject
    checks: list[Check] = field(default_factory=list)
    not_made: dict[str, str] = field(default_factory=dict)
    nulls: list[Null] = field(default_factory=list)
    splits: list[Split] = field(default_factory=list)
    variants: list[Variant] = field(default_factory=list)
    injections: list[Injection] = field(default_factory=list)
    jackknife: Jackknife | None = None
    heights: Heights | None = None

    def attempt(self, name: str, check: Callable[[Subject], tuple[Check | None, T]]) -> T | None:
        """Make one check, and return what it measured. If it cannot be made, record why."""
        try:
            outcome, measured = check(self.subject)
        except (NotPossibleError, YPlusError) as reason:
            self.not_made[name] = str(reason)
            return None
        self.checks += [outcome] if outcome else []
        return measured

    def verdict(self, n_warnings: int) -> str:
        """Sum up the checks. They test what was averaged, and not what the warnings are about."""
        names = self.subject.result.names
        failed = [check_title(check.name, names) for check in self.checks if not check.passed]
        verdict = f"The result passes all {len(self.checks)} checks."
        if failed:
            verdict = (
                f"The result fails {len(failed)} of {len(self.checks)} checks: {', '.join(failed)}."
            )
        if self.not_made:
            verdict += f" {len(self.not_made)} more could not be made on these data."
        if n_warnings:
            count = "a warning" if n_warnings == 1 else f"{n_warnings} warnings"
            verdict += f" But the run gave {count}, which the checks do not overrule."
        return verdict

    def summary(self, n_warnings: int) -> dict[str, Any]:
        """Return what the checks add to the ``result.json`` of a run with so many warnings."""
        return {
            "checks_passed": all(check.passed for check in self.checks),
            "checks_verdict": self.verdict(n_warnings),
            "checks_other_method": why_methods_differ(self.subject, self.variants),
            "checks": [plain_values(check._asdict()) for check in self.checks],
            "checks_not_made": [
                {"name": name, "message": message} for name, message in self.not_made.items()
            ],
            "y_plus_err_jackknife": self.jackknife and self.jackknife.error,
        }


def check_measurement(prepared: Prepared, result: Measurement) -> CheckOutcomes:
    """Make every check that the data allow. ``prepared`` is what the result was measured from."""
    require(result.fit.ratio, " ".join(["There is no y+ to check.", *result.warnings]))
    start_workers(_MOST_WORKERS, __name__, "lmfit")
    done = CheckOutcomes(Subject(prepared, result))
    done.nulls += done.attempt("null", check_null) or []
    done.splits += done.attempt("bright and faint", check_brightness) or []
    done.splits += done.attempt("sides", check_sides) or []
    done.splits += done.attempt("transitions", check_transitions) or []
    done.jackknife = done.attempt("jackknife", check_jackknife)
    done.variants += done.attempt("choices", check_choices) or []
    done.variants += done.attempt("methods", check_method) or []
    done.injections += done.attempt("injection", check_injection) or []
    done.attempt(RESIDUALS_CHECK, check_residuals)
    done.attempt(PROFILE_CHECK, check_profile)
    done.heights = done.attempt(SKY_CHECK, check_sky)
    return done
