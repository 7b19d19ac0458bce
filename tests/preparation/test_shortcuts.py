"""The decomposition's shortcuts give what the plain ways give."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yplus_study.preparation.decomposition import line_search
from yplus_study.preparation.decomposition.gaussians import straight_line_chi2
from yplus_study.preparation.decomposition.line_search import search_spaces
from yplus_study.preparation.noise.rms import median

best_candidate = inspect.unwrap(line_search.best_candidate)


@pytest.fixture(autouse=True, scope="module")
def _plain_python():
    """Uncompiled, a function of the search can be replaced."""
    with pytest.MonkeyPatch.context() as patched:
        for name, value in vars(line_search).items():
            patched.setattr(line_search, name, getattr(value, "py_func", value))
        yield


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
    rng, channel, shared = np.random.default_rng(0), np.arange(601), search_spaces(601)[0]
    for _ in range(40):
        values = rng.standard_normal(601) + 4 * np.exp(-(((channel - 300) / 25) ** 2))
        values[slice(*rng.choice([(0, 0), (0, 0), (290, 305), (200, 260)]))] = np.nan
        given = values, 1.0, 0.0, 600.0, rng.choice([10.0, 200.0])
        with np.errstate(all="ignore"):
            found = best_candidate(*given, shared)
            assert found == best_candidate(*given, search_spaces(601)[0])
        assert given[-1] == 10 or abs(found[1] - 300) < 42  # Within the line's FWHM.


def test_screening_passes_every_box_that_would_win(monkeypatch):
    rng, channel = np.random.default_rng(1), np.arange(301)
    centre, width = rng.uniform(0, 301, (2, 60, 1)) * [[[1]], [[0.05]]]
    lines = 4.5 / np.sqrt(width + 1) * np.exp(-(((channel - centre) / (width + 1)) ** 2))
    spectra = rng.standard_normal(lines.shape) + lines + rng.uniform(-20, 20, (60, 1))
    spectra[::2][rng.random((30, 301)) < 0.1] = np.nan

    def candidates():
        work = search_spaces(301)[0]
        with np.errstate(all="ignore"):
            return [best_candidate(x, 1.0, 0.0, 300.0, 60.0, work) for x in spectra]

    screened = candidates()
    monkeypatch.setattr(line_search, "_is_high", lambda *_: True)
    assert screened == candidates()
    assert sum(peak > 0 for peak, *_ in screened) > 30


def test_narrow_boxes_are_passed_over_only_if_none_would_win(monkeypatch):
    """A broad line raises the bar, which a spike, or the channels between two dips, may clear."""
    rng, channel, work = np.random.default_rng(2), np.arange(301), search_spaces(301)[0]
    spectra = rng.standard_normal((90, 301)) + 6 * np.exp(-(((channel - 100) / 20) ** 2))
    spectra[:30, 200:208] += rng.uniform(4, 16, (30, 1))
    spectra[30:60, np.r_[194:200, 202:208]] -= rng.uniform(10, 60, (30, 1))
    is_within, answers = line_search._is_within, []

    def candidates(shortcut):
        monkeypatch.setattr(line_search, "_is_within", shortcut)
        with np.errstate(all="ignore"):
            return [best_candidate(x, 1.0, 0.0, 300.0, 60.0, work) for x in spectra]

    quick = candidates(lambda *given: answers.append(is_within(*given)) or answers[-1])
    assert quick == candidates(lambda *_: False)
    assert sum(answers) > 20
    assert sum(fwhm < 8 for _, _, fwhm, _ in quick) > 10
