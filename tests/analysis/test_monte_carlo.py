import numpy as np
import pandas as pd
import pytest

from tests.helpers import strict_json
from tests.processes import call_yplus

# Intensity-noise SNR, then the SNR and cut of noise and of uniform weighting, per T_max / σ₀.
MONTE_CARLO = {
    ("scattered", 0.01): (3.77, 3.56, 0.42, 3.51, 0.39),
    ("scattered", 1): (3.77, 3.56, 0.42, 3.51, 0.39),
    ("scattered", 5): (3.77, 3.56, 0.42, 3.51, 0.39),
    ("misordered", 0.01): (3.77, 2.56, 0.69, 2.51, 0.68),
    ("misordered", 0.05): (3.77, 2.59, 0.68, 2.54, 0.68),
    ("misordered", 0.1): (3.77, 2.66, 0.70, 2.60, 0.69),
    ("misordered", 0.5): (3.77, 3.45, 0.62, 3.40, 0.62),
    ("misordered", 1): (3.77, 3.54, 0.49, 3.49, 0.48),
    ("misordered", 5): (3.77, 3.56, 0.43, 3.51, 0.39),
}
# The paper's table for α = 0.5 … 4.5.
POWER_LAW = {
    "intensity_noise": [4.5, 3.7, 3.2, 2.9, 2.6, 2.5, 2.3, 2.2, 2.1],
    "noise": [4.3, 3.5, 3.0, 2.7, 2.4, 2.3, 2.1, 2.0, 1.9],
    "cut": [0.39, 0.36, 0.34, 0.35, 0.33, 0.33, 0.35, 0.35, 0.36],
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    call_yplus("simulate", "tracking=none", "hydra.run.dir=.", cwd=folder)
    return folder


def cell(table, case, ratio):
    rows = table[(table.case == case) & (table.ratio == ratio)].set_index("weighting")
    snr = rows.snr_max / ratio
    return snr.intensity_noise, snr.noise, rows.cut.noise, snr.uniform, rows.cut.uniform


def test_half_normal_table(study):
    table = pd.read_csv(study / "half_normal.csv")
    for ratio in (0.01, 0.05, 0.1, 0.5, 1, 2, 5):
        assert np.round(cell(table, "constant", ratio), 2).tolist() == [
            3.71,
            3.51,
            0.41,
            3.51,
            0.41,
        ]
    for key, expected in MONTE_CARLO.items():
        found, expected = np.array(cell(table, *key)), np.array(expected)
        assert found[[0, 1, 3]] == pytest.approx(expected[[0, 1, 3]], rel=0.02)
        assert found[[2, 4]] == pytest.approx(expected[[2, 4]], abs=0.03)


def test_power_law_table(study):
    table = pd.read_csv(study / "power_law.csv")
    for weighting, rows in table[table.ratio == 1].groupby("weighting"):
        assert rows.snr_max.round(1).tolist() == POWER_LAW[weighting.replace("uniform", "noise")]
        assert weighting == "intensity_noise" or rows.cut.round(2).tolist() == POWER_LAW["cut"]
    by_ratio = table[(table.alpha == 2) & (table.weighting == "noise")]
    assert sorted(by_ratio.ratio) == [0.1, 0.5, 1, 5, 10, 50]
    assert (by_ratio.snr_max / by_ratio.ratio).round(1).tolist() == [2.7] * 6


def test_loss_from_averaging_down_to_one_percent(study):
    peak = np.exp(-((0.1 * np.arange(60)) ** 2) / 4.5)
    snr = np.cumsum(peak) / np.sqrt(np.arange(1, 61))
    row = (
        pd.read_csv(study / "half_normal.csv")
        .query("case == 'constant' and weighting == 'noise'")
        .iloc[0]
    )
    assert row.snr_loss == pytest.approx(1 - snr[peak >= 0.01][-1] / snr.max(), rel=1e-4)


def test_figures_come_as_png_and_pdf(study):
    for name in ("distributions", "half_normal", "power_law"):
        assert (study / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (study / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert strict_json(study / "result.json")["synthetic"]


def test_printed_power_law_seeds_and_sweeps(yplus):
    quick = "tracking=none", "report.figures=false", "trials=20", "power_law.form=printed"
    yplus("simulate", "-m", "seed=1,2,1", "hydra.sweep.dir=s", *quick)
    first, other, again = (pd.read_csv(f"s/{n}/half_normal.csv") for n in range(3))
    assert first.equals(again)
    assert not first.equals(other)
    row = (
        pd.read_csv("s/0/power_law.csv")
        .query("alpha == 1 and weighting == 'intensity_noise'")
        .iloc[0]
    )
    assert row.snr_max == pytest.approx(np.sqrt(np.sum(np.arange(1, 41.0) ** -2)), rel=1e-5)
    assert "trials" in yplus("simulate", "trials=0", status=1)
