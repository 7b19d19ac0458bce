"""The command from tiles to catalogues: overlaps, bad tiles, resuming and launchers."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from tests.helpers import strict_json, toy, write_cube
from tests.processes import run_yplus
from yplus_study.api import tile_jobs as tile_job
from yplus_study.store.mlflow_store import connect

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CUBE = toy((6, 24), peaks=(0.3, 0.6)).cube
#: The columns of the cube that each tile has.
TILES = {"a": (0, 10), "b": (7, 18), "c": (18, 24)}
QUICK = "data.path=tiles/*.fits", "survey.target_error=0.003", "report.figures=false"


def write_tile(name, cube=CUBE, **keywords):
    first, end = TILES[name]
    Path(f"tiles/{name}.fits").unlink(missing_ok=True)
    write_cube(
        f"tiles/{name}.fits",
        cube[:, first:end],
        CRPIX1=12.5 - first,
        BMAJ=0.02,
        BMIN=0.02,
        **keywords,
    )


@pytest.fixture
def survey(yplus, monkeypatch):
    """Runs the command, and gives its result with the number of tiles that it measured."""
    Path("tiles").mkdir()
    for name in TILES:
        write_tile(name)
    measure, measured = tile_job.measure_tile, []
    monkeypatch.setattr(tile_job, "measure_tile", lambda *x: measured.append(1) or measure(*x))

    def run(*settings):
        measured.clear()
        yplus("survey", *QUICK, "tracking=none", "hydra.run.dir=out", *settings)
        return strict_json("out/result.json") | {"measured": len(measured)}

    return run


def test_tiles_give_the_average_of_one_cube_and_count_each_spaxel_once(survey):
    blank_edge = CUBE.copy()
    blank_edge[:, 9] = np.nan
    write_tile("a", blank_edge)
    write_tile("c", 1000 * CUBE, BUNIT="mK")
    result, whole = survey(), yp.measure(write_cube("whole.fits", CUBE))
    assert (result["n_averaged"], result["complete"]) == (144, True)
    assert result["y_plus"] == pytest.approx(whole.y_plus, rel=1e-3)
    assert result["y_plus_err_total"] == pytest.approx(whole.y_plus_err_total, rel=0.05)
    average = Table.read("out/average.ecsv")
    np.testing.assert_allclose(average["intensity"], whole.average["intensity"], atol=1e-5)
    assert Table.read("out/sightlines.ecsv")["n_averaged"].sum() == 144


def test_catalogues_with_an_h_ii_region_across_two_tiles(survey):
    Path("wise.csv").write_text("Name,GLong,GLat,Radius\n<b>W,30.76667,0,70\nfar,100,0,60\n")
    result = survey(
        "field.hii_regions=wise.csv", "survey.models=[hii_distance]", "report.figures=true"
    )
    sightlines, components = (Table.read(f"out/{x}.ecsv") for x in ("sightlines", "components"))
    (region,) = sightlines[sightlines["gas"] == "hii"]
    assert (region["name"], region["n_spaxels"], region["hii_distance_arcmin"]) == ("<b>W", 16, 0)
    diffuse = sightlines[sightlines["gas"] == "diffuse"]
    edge = 60 * np.hypot(diffuse["lon"] - 30.76667, diffuse["lat"]) - 70 / 60
    # The mean distance of a bin's spaxels is a little more than that of their middle.
    assert np.array(diffuse["hii_distance_arcmin"] - edge) == pytest.approx(0.3, abs=0.3)
    speed = 236 * np.sin(np.radians(np.array(components["lon"])))
    radius = 8.15 * speed / (np.array(components["centre_kms"]) + speed)
    assert np.array(components["galactocentric_kpc"]) == pytest.approx(radius, rel=1e-4)
    assert np.all(abs(sightlines["y_plus"] - 0.08) < 4 * sightlines["y_plus_err_total"])
    assert {model["against"] for model in result["models"]} == {"radius", "hii_distance"}
    header = fits.getheader("out/components.fits", 1)
    number = components.colnames.index("centre_kms") + 1
    assert (header[f"TUNIT{number}"], header[f"TCOMM{number}"]) == ("km s-1", "V_LSR of hydrogen")
    assert Path("out/report.html").read_text("utf-8").count('src="data:image/png') == 5


def test_only_unfinished_or_changed_tiles_are_repeated(yplus, survey, monkeypatch):
    first = survey("cache_dir=other")
    shutil.rmtree("out")
    measure, calls = tile_job.measure_tile, []

    def stop_at_the_third(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return measure(*arguments)

    monkeypatch.setattr(tile_job, "measure_tile", stop_at_the_third)
    tracked = "tracking=local", "hydra.run.dir=out"
    yplus("survey", *QUICK, *tracked, status=130)
    resumed = survey(*tracked)
    assert (first["measured"], resumed["measured"], resumed["n_tiles_reused"]) == (3, 1, 2)
    assert all(resumed[key] == first[key] for key in ("y_plus", "gradient_per_kpc", "models"))
    run, stopped = connect(f"sqlite:///{Path('outputs/mlflow.db').absolute()}").search_runs(["1"])
    assert (run.info.status, run.data.metrics["y_plus"]) == ("FINISHED", first["y_plus"])
    assert stopped.info.status == "KILLED"

    write_tile("a", toy((6, 24), seed=1).cube)
    write_tile("c")
    assert survey()["measured"] == 1
    assert strict_json("out/earlier/1/result.json")["y_plus"] == first["y_plus"]
    assert "already holds" in yplus(
        "survey", *QUICK, "hydra.run.dir=out", "baseline.order=3", status=1
    )


def test_bad_tiles_are_named_and_their_neighbours_take_what_they_shared(yplus, survey):
    write_tile("a", np.maximum(CUBE, 0))
    Path("tiles/cut.fits").write_bytes(Path("tiles/b.fits").read_bytes()[:5000])
    Path("tiles/empty.fits").touch()
    result = survey()
    assert sorted(result["skipped_tiles"]) == ["a.fits", "cut.fits", "empty.fits"]
    assert (result["complete"], result["n_averaged"]) == (False, 6 * 17)
    assert "incomplete: a.fits was skipped. The data seem to have been clipped" in yplus.err
    assert "3 of 3 tiles" in yplus.err
    assert "None of the 1 sources" in yplus("survey", "data.path=tiles/cut.fits", status=1)


def test_the_slurm_path_gives_the_same_bits(survey, tmp_path):
    expected = survey("cache_dir=null", "data.path=tiles/[ab].fits")
    launcher = "hydra/launcher=submitit_local", "tracking=none", "hydra.run.dir=a b"
    run_yplus("survey", *QUICK[1:], "data.path=tiles/[ab].fits", *launcher, cwd=tmp_path)
    assert strict_json("a b/result.json")["y_plus"] == expected["y_plus"]
    assert len(list(Path("a b/tiles/jobs").rglob("*_result.pkl"))) == 2


def test_from_python(survey):
    result = yp.measure_survey("tiles/*.fits", target_error=0.003)
    assert result.summary()["gradient_per_kpc"] == survey()["gradient_per_kpc"]
    assert result.plot(kind="longitude_velocity").axes[0].xaxis_inverted()
    assert "Sightlines" in repr(result)
    with pytest.raises(yp.YPlusError, match="selection=all"):
        yp.measure_survey("tiles/*.fits", yp.Recipe(selection="snr_max"))
