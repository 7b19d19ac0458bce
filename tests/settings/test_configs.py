import re
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import yplus_study as yp
from benchmarks.reference import hydra_defaults, reference_tables
from tests.helpers import strict_json
from yplus_study.settings.model import CONF, SETTINGS, Settings
from yplus_study.settings.recipe import FIVE_AVERAGES

OPTIONS = sorted(f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml"))


def composed(*overrides, name="config"):
    """As a notebook would, with nothing registered first."""
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return compose(name, list(overrides), return_hydra_config=True)


def settings(*overrides, name="config"):
    config = composed(*overrides, "threads=null", name=name)
    plain = {key: x for key, x in OmegaConf.to_container(config).items() if key != "hydra"}
    return Settings(command=name.replace("config", "measure")).changed(plain)


@pytest.mark.parametrize("option", OPTIONS)
def test_every_shipped_option_composes(option):
    group, name = option.split("=")
    assert settings(option).values.get(group, name) in (name, name.removesuffix("_varying"))


@pytest.mark.parametrize("name", ["config", "map", "survey", "simulate"])
def test_the_command_and_python_have_the_same_defaults(name):
    found = settings(name=name)
    assert found.as_config() == Settings(command=found.command).changed({}).as_config()
    assert found.recipe == yp.Recipe()


def test_what_hydra_composes_in_a_notebook_can_be_measured(cube_file):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("config", ["weighting=noise", "baseline.order=3", "cache_dir=null"])
    given = {key: config[key] for key in ("weighting", "baseline")}
    recipe = yp.Recipe(weighting="noise", baseline_order=3)
    assert yp.measure(cube_file, settings=given) == yp.measure(cube_file, recipe)


def test_five_way_sweeps_the_papers_averages():
    names = composed("experiment=five_way").hydra.sweeper.params.average.split(",")
    recipes = [settings(f"average={name}").recipe for name in names]
    assert tuple((recipe.weighting, recipe.selection) for recipe in recipes) == FIVE_AVERAGES


def test_cfg_job_shows_what_a_study_will_run(yplus):
    Path("study.yaml").write_text("baseline:\n  order: 3\nweighting: noise\n")
    shown = OmegaConf.create(yplus("study.yaml", "catalog.min_snr=6", "--cfg", "job"))
    assert (shown.baseline.order, shown.weighting.name, shown.catalog.min_snr) == (3, "noise", 6)


def test_five_way_refuses_a_weighting_that_would_replace_its_own(yplus):
    assert "their own weighting" in yplus.refusal(
        "data=demo", "experiment=five_way", "weighting=noise"
    )


def test_a_sweep_takes_the_run_folder_if_it_has_none_of_its_own(yplus, cube_file):
    plain = "tracking=none", "report.figures=false"
    yplus("-m", f"data.path={cube_file}", "baseline.order=2,3", "hydra.run.dir=here", *plain)
    assert strict_json("here/1/result.json")["n_averaged"] == 48


def test_reference_is_what_the_declarations_give():
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert reference_tables() in page, "Run make reference."
    keys = set(re.findall(r"(?m)^\| `([\w.]+)`", page))
    for family, members in re.findall(r"(?m)^\| `([\w.]+)\*`.*The keys are (.*)", page):
        keys |= {family + name for name in re.findall(r"`(\w+)`", members)}
    assert keys == SETTINGS.keys()
    for name, text in hydra_defaults().items():
        assert (CONF / name).read_text(encoding="utf-8") == text, "Run make reference."


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("baseline.ordr=3", "Did you mean baseline.order?"),
        ("+baseline.colour=3", "no setting baseline.colour"),
        ("+typo=3", "no setting typo"),
        ("weigthing=noise", "Did you mean weighting?"),
        ("weighting=best", "intensity_noise, map, noise, power, uniform"),
        ("baseline.order=two", "baseline.order"),
        ("baseline.order=-1", "from 0 to 15"),
        ("baseline.order=2,3", "Add -m"),
        ("baseline.windows=[-300,-170]", "baseline.windows is -300; it takes a list"),
        ("baseline.windows=[[-300,-120]]", "overlaps"),
        ("windows.helium=[-110,-135]", "low < high"),
        ("windows.helium=[-135000,-110000]", "not m/s"),
        ("windows.helium=[-105,-95]", "must contain lines.helium_offset_kms"),
        ("windows.helium=[-135,", "Cannot understand"),
        ("windows.hydrogen=[70,110]", "must contain 0"),
        ("lines.helium_offset_kms=nan", "lines.helium_offset_kms"),
        ("selection.criterion=guess", "measured, predicted"),
        ("selection.buffer=0", "selection.buffer"),
        ("catalog.path=t.csv", "Add catalog=table"),
        ("catalog=table", "needs catalog.path"),
        ("field.path=a.reg", "Add field=file"),
        ("field=circle", "needs field.centre"),
        ("field.gas=hii", "needs field.hii_regions"),
        ("data=demo", "data.path does nothing"),
        ("data.path=null", "No input"),
        ("seed=-1", "seed"),
        ("cube.fits", "given twice"),
        ("data=some/cube.fits", "given as data.path=FILE"),
        ("inspct", "Did you mean yplus inspect?"),
        ("--baseline.order=3", "Write baseline.order=VALUE"),
        ("output=here", "Did you mean hydra.run.dir?"),
        ("windows.helium=-138,-106", "'windows.helium=[-138,-106]'"),
        ("windows.helium=-138", "windows.helium is -138; it takes a list"),
        ("-106]", "Quote a list"),
    ],
)
def test_mistakes_are_refused_before_the_data_is_looked_for(yplus, mistake, message):
    assert message in yplus.refusal("data.path=missing.fits", mistake)
    assert not yplus.folder.exists()


@pytest.mark.parametrize(
    "setting", ["selection.criterion=predicted", "method.bootstrap_draws=50", "injection.y_plus=0"]
)
def test_a_setting_that_waits_on_another_is_warned_of(yplus, cube_file, setting):
    (notice,) = yplus.result(f"data.path={cube_file}", setting)["notices"]
    assert notice["code"] == "idle_setting"
    assert setting.partition("=")[0] in notice["message"]


@pytest.mark.parametrize(
    "name",
    ["données/é.fits", "a(1).fits", "a, b [2].fits", "it's ${x}.fits", "2024", "a\\b=c.fits"],
)
def test_awkward_paths_need_no_quoting(yplus, cube_file, name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(cube_file.read_bytes())
    assert yplus.result(f"data.path={name}", "method=average_only")["input"] == Path(name).name
    assert "bit for bit" in yplus("rerun", yplus.folder)


def test_home_folder_and_missing_file(yplus, cube_file, monkeypatch):
    monkeypatch.setenv("HOME", str(cube_file.parent))
    assert yplus.result("data.path=~/cube.fits")["n_averaged"] == 48
    assert re.search(
        r"data\.path: there is no file .*nothing\.fits", yplus.refusal("data.path=nothing.fits")
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_users_own_config_and_experiment(yplus, cube_file, encoding):
    Path("é.fits").write_bytes(cube_file.read_bytes())
    Path("mine/experiment").mkdir(parents=True)
    files = {
        "study": (
            "defaults:\n  - config\n  - override /weighting: noise\n  - _self_\ndata:\n  "
            "path: é.fits\n"
        ),
        "experiment/orders": (
            "# @package _global_\nhydra:\n  sweeper:\n    params:\n      baseline.order: 2,4\n"
        ),
        "typo": "defaults:\n  - config\n  - _self_\nbaseline:\n  ordr: 2\n",
    }
    for name, text in files.items():
        Path(f"mine/{name}.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    plain = "tracking=none", "report.figures=false", "hydra.sweep.dir=s"
    yplus("-m", "--config-dir", "mine", "--config-name", "study", "experiment=orders", *plain)
    assert strict_json("s/1/result.json")["weighting"] == "noise"
    assert "order: 4" in Path("s/1/config.yaml").read_text(encoding="utf-8")
    assert "ordr" in yplus("--config-dir=mine", "--config-name=typo", status=1)
