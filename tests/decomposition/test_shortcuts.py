"""The decomposition's shortcuts give what the plain ways give."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yplus_study.decomposition import line_search
from yplus_study.decomposition.gaussians import straight_line_chi2
from yplus_study.decomposition.line_search import best_candidate, search_space
from yplus_study.noise.rms import median


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=48))
def test_median_with_ties(values):
    assert inspect.unwrap(median)(np.array(values, float)) == sorted(values)[len(values) // 2]


@pytest.mark.parametrize("n_weighted", [3, 40])
def test_chi2_of_a_straight_line(n_weighted):
    rng = np.random.default_rng(0)
    x, weight = 5000 + np.arange(40.0), rng.uniform(0.5, 2, 40)
    y = 0.3 * (x - 5000) + rng.standard_normal(40)
    weight[n_weighted:] = 0
    line = np.polyfit(x, y, 1, w=np.sqrt(weight))
    expected = weight @ (y - np.polyval(line, x)) ** 2
    assert inspect.unwrap(straight_line_chi2)(x, y, weight) == pytest.approx(expected)


def test_a_search_is_not_swayed_by_the_blanks_and_widths_of_earlier_ones():
    rng, channel, shared = np.random.default_rng(0), np.arange(601), search_space(601)
    for _ in range(40):
        values = rng.standard_normal(601) + 4 * np.exp(-(((channel - 300) / 25) ** 2))
        values[slice(*rng.choice([(0, 0), (0, 0), (290, 305), (200, 260)]))] = np.nan
        given = values, 1.0, 0.0, 600.0, rng.choice([10.0, 200.0])
        with np.errstate(all="ignore"):
            found = best_candidate(*given, shared)
            assert found == best_candidate(*given, search_space(601))
        assert given[-1] == 10 or abs(found[1] - 300) < 42  # Within the line's FWHM.


def test_screening_passes_every_box_that_would_win(monkeypatch):
    rng, channel = np.random.default_rng(1), np.arange(301)
    centre, width = rng.uniform(0, 301, (2, 60, 1)) * [[[1]], [[0.05]]]
    lines = 4.5 / np.sqrt(width + 1) * np.exp(-(((channel - centre) / (width + 1)) ** 2))
    spectra = rng.standard_normal(lines.shape) + lines + rng.uniform(-20, 20, (60, 1))
    spectra[::2][rng.random((30, 301)) < 0.1] = np.nan

    def candidates():
        with np.errstate(all="ignore"):
            return [best_candidate(x, 1.0, 0.0, 300.0, 60.0, search_space(301)) for x in spectra]

    screened = candidates()
    monkeypatch.setattr(line_search, "_is_high", lambda *_: True)
    assert screened == candidates()
    assert sum(peak > 0 for peak, *_ in screened) > 30
