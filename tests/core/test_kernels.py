"""A kernel gives the same bits as plain Python and compiled, and a handful needs no compiler."""

import math

import numpy as np
import pytest

from benchmarks.spectra import VELOCITY, blend
from tests.helpers import strict_json, toy, write_cube
from tests.processes import run_yplus
from yplus_study import Spectra
from yplus_study.core.kernels import Kernel
from yplus_study.core.vectors import dot
from yplus_study.pipeline import measure


def test_dot_is_a_dot_product_and_rounds_alike_both_ways():
    compiled, rng = Kernel(lambda a, b: dot(a, b)).compiled, np.random.default_rng(0)
    for n in [*range(18), 1201]:
        a, b = rng.standard_normal((2, n))
        assert compiled(a, b) == dot(a, b) == pytest.approx(math.fsum(a * b), abs=1e-12)


def test_plain_python_and_compiled_code_agree_on_untidy_spectra(monkeypatch):
    rng = np.random.default_rng(1)
    values = np.array([sum(gas() for gas in blend(rng, n)) for n in (1, 1, 2, 3)])
    values += 5 + 0.01 * rng.standard_normal(values.shape)
    values[0, 100:130], values[1, 900], values[2, :20], values[3, 40:60] = np.nan, 9, np.nan, 0
    results = []
    for seconds in (np.inf, 0.0):
        monkeypatch.setattr(Kernel, "plain_seconds", seconds)
        results.append(measure(Spectra.from_arrays(VELOCITY, values)))
        assert Kernel.plain_seconds == seconds
    plain, compiled = results
    np.testing.assert_equal(vars(plain.catalog), vars(compiled.catalog))
    assert plain.summary() == compiled.summary()


def test_what_plain_python_refuses_is_compiled_and_starts_from_the_same_arrays(monkeypatch):
    def root_after_step(x):
        x[0] -= 2
        return math.sqrt(x[0])

    monkeypatch.setattr(Kernel, "plain_seconds", np.inf)
    x = np.ones(1)
    assert math.isnan(Kernel(root_after_step)(x))
    assert x[0] == -1


def test_a_handful_of_spectra_compiles_nothing(yplus, tmp_path):
    given = f"data.path={write_cube('a.fits', toy((2, 3)).cube)}"
    plain = "tracking=none", "report.figures=false", "hydra.run.dir=new", "cache_dir=null"
    output = run_yplus(
        given, *plain, cwd=tmp_path, fresh=True, env={"NUMBA_CACHE_DIR": str(tmp_path / "k")}
    )
    assert "Compiling" not in output
    assert not list(tmp_path.glob("k/*/*"))
    assert strict_json("new/result.json") == yplus.result(given)
