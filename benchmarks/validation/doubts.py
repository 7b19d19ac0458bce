"""Whether y+ is right or withheld, on an input that raises each doubt about it."""

import functools
from collections import Counter

import numpy as np

from benchmarks.generators import doubts as inputs
from benchmarks.validation.scoring import MOST_WRONG, Draws, Report, most_rate, quoted

Y_PLUS = 0.08
CASES = {
    "Ghosts of frequency switching": inputs.ghosts,
    "Reference emission on helium": inputs.dip_on_helium,
    "Carbon in absorption": inputs.carbon_in_absorption,
    "A cloud beside helium": inputs.cloud_beside_helium,
    "A molecule on helium": inputs.molecule_on_helium,
    "A forest of molecules": inputs.line_forest,
    "Irregular interference": inputs.interference,
    "A step in the gain": inputs.gain_step,
    "A step on hydrogen": inputs.step_on_hydrogen,
    "Cold gas": inputs.cold_gas,
    "Dense gas": inputs.dense_gas,
    "A cube of two clouds": inputs.two_clouds,
    "A cube with a faint cloud on helium": inputs.faint_cloud_on_helium,
    "A cube that such a cloud covers": inputs.cloud_over_the_field,
    "A cube with an arm on helium": inputs.arm_on_helium,
    "A cube of one compact source": inputs.compact_source,
}


def one_draw(name, draw):
    """y+, its error, and the codes of the notices. Other gas that is reported counts as one."""
    value, error, found = quoted(CASES[name](np.random.default_rng([draw, 42])))
    codes = {notice.kind.code for notice in found.notices} if found else {"refused"}
    return (
        value,
        error,
        codes | ({"other_gas"} if found and found.findings.confirmed_gas else set()),
    )


def doubts(draws, mapper):
    report = Report("Synthetic case", "No y+", "Wrong by 3σ", "In 1σ", "Commonest findings")
    for name in CASES:
        rows = list(mapper(functools.partial(one_draw, name), range(draws)))
        found = Draws.of((row[:2] for row in rows), Y_PLUS)
        counts = Counter(code for row in rows for code in sorted(row[2])).most_common(2)
        codes = ", ".join(f"`{code}` {count / draws:.0%}" for code, count in counts) or "none"
        shares = (f"{share:.0%}" for share in (found.withheld, found.wrong, found.within(1)))
        report.row(name, *shares, codes, met=found.wrong <= most_rate(MOST_WRONG, draws))
    report.say("", f"There are {draws} draws of each.")
    return report
