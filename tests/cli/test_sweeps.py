"""Work that the runs of a sweep share, or that a large cube is spared, changes no result."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from tests.helpers import VELOCITY, gauss, strict_json, toy, write_cube
from yplus_study import Recipe, YPlusError
from yplus_study.core import spectra
from yplus_study.core.methods import METHODS, WEIGHTINGS
from yplus_study.io.spectra.cube import _CubeRows
from yplus_study.measurement import pipeline
from yplus_study.settings.declaring import as_config, settings_in

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
PLAIN = "tracking=none", "report.figures=false"
#: Values to try for a setting whose default suggests none.
CANDIDATES = (
    *(*WEIGHTINGS, *reversed(METHODS), "polynomial", "snr_max", "predicted", "bootstrap", "C"),
    *(
        [[-40, -30]],
        ["H109a"],
        [70, 95],
        [-130, -112],
        [-15, 15],
        [[-290, -170], [60, 200]],
        2,
        0.02,
        0.7,
        {"helium_temperature": [7000, 500]},
        True,
    ),
)


def other_value(declared):
    """Any valid value but the default, so that a new setting is tested as soon as it exists."""
    default, near = declared.default, []
    if isinstance(default, bool):
        near = [not default]
    elif isinstance(default, int):
        near = [default // 2, default + 1]
    elif isinstance(default, float | tuple):
        near = [(factor * np.array(default) + 0.01).tolist() for factor in (0.3, 0.95, 4)]
    for value in (*near, *CANDIDATES):
        try:
            if Recipe(**{declared.name: value}) != Recipe():
                return value
        except YPlusError:
            continue
    raise AssertionError(f"Add a value of {declared.key} to CANDIDATES.")


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    """Synthetic H109α with a spike, zeros, a blend, a faint line and a continuum."""
    cube = toy().cube
    cube[1, 1] += gauss(VELOCITY, 0.15, 160, 25)
    cube[2, 2] = toy(peaks=(0.012, 0.013)).cube[2, 2]
    cube += 5
    cube[0, 0, 500], cube[3, 3, 100:140] = 9, 0
    return write_cube(tmp_path_factory.mktemp("data") / "a.fits", cube, RESTFRQ=5008.9223e6)


@pytest.mark.parametrize(
    "declared", list(settings_in(Recipe).values()), ids=lambda declared: declared.key
)
def test_a_sweep_equals_its_single_runs(yplus, untidy, declared):
    first, second = (
        json.dumps(as_config(value), separators=(",", ":")).replace('"', "")
        for value in (declared.default, other_value(declared))
    )
    needs = declared.needs
    if needs and "=" not in needs:
        needed = next(other for other in settings_in(Recipe).values() if other.key == needs)
        needs += f"={other_value(needed)}"
    if declared.only and not needs:
        needs = f"{declared.choice}={declared.only[0]}"
    common = f"data.path={untidy}", *([needs] if needs else [])
    if declared.key in ("method.error", "method.bootstrap_block_pixels"):
        common += ("method.bootstrap_draws=20",)
    if declared.key == "method.bootstrap_draws":
        first, second = "20", "30"
    values = f"{first},{second}"
    yplus("-m", *common, *PLAIN, f"{declared.key}={values}", "hydra.sweep.dir=s")
    alone = yplus.result(*common, f"{declared.key}={second}", "cache_dir=null")
    assert strict_json("s/1/result.json") == alone
    for name in ("average.ecsv", "catalog.fits"):
        assert Path("s/1", name).read_bytes() == (yplus.folder / name).read_bytes()


@pytest.mark.parametrize(
    ("swept", "n_prepared"), [("baseline.order=3,4,5", 1), ("catalog.min_snr=5,6,7", 3)]
)
def test_a_sweep_prepares_its_field_only_when_it_must(
    yplus, cube_file, monkeypatch, swept, n_prepared
):
    calls, work = [], pipeline.clean_and_decompose
    monkeypatch.setattr(pipeline, "clean_and_decompose", lambda *x: calls.append(1) or work(*x))
    yplus("-m", f"data.path={cube_file}", *PLAIN, "cache_dir=null", swept)
    assert len(calls) == n_prepared


def test_a_sweep_over_files_and_fields_reads_each(yplus, cube_file):
    other = write_cube("b.fits", toy(y_plus=0.04).cube)
    circle = "field=circle", "field.centre=[30.75,0]", "field.radius_arcmin=0.5,9"
    yplus("-m", f"data.path={cube_file},{other}", *circle, *PLAIN, "hydra.sweep.dir=s")
    table = Table.read("s/comparison.csv")
    assert table["n_averaged"].tolist() == [4, 48, 4, 48]
    assert table["y_plus"].tolist() == pytest.approx([0.08, 0.08, 0.04, 0.04], abs=0.006)


@pytest.mark.parametrize(("shared_spike", "passes"), [(0, 3), (0.004, 5)])
def test_a_streamed_cube_is_read_three_times(yplus, monkeypatch, shared_spike, passes):
    """A spike that shows only in the mean of the spectra is known too late for the first pass."""
    cube = toy((40, 50)).cube
    cube[3, 4, 700], cube[5, 6, 100:110] = 3, np.nan
    cube[..., 1000] += shared_spike
    given = f"data.path={write_cube('a.fits', cube)}", "cache_dir=null"
    in_memory = yplus.result(*given)

    reads, read_into = np.zeros(2000, dtype=int), _CubeRows.read_into

    def counted(self, rows, out):
        reads[rows] += 1
        return read_into(self, rows, out)

    monkeypatch.setattr(_CubeRows, "read_into", counted)
    monkeypatch.setattr(spectra, "RESIDENT_VALUES", cube.size - 1)
    assert yplus.result(*given) == in_memory
    # Samples of the spectra, and the faint half of so small a cube, are read once more.
    assert np.percentile(reads, 20) == passes
