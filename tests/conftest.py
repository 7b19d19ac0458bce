import itertools
import os
import shutil
import sys
from pathlib import Path

# Before numpy loads, as the command does.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)

import pytest
from hydra._internal.hydra import Hydra
from hypothesis import settings

from tests.helpers import strict_json, toy, write_cube
from yplus_study.cli.main import main
from yplus_study.io.locks import holding
from yplus_study.tracking import store

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

_REAL_DATA = os.environ.get("YPLUS_REAL_DATA") and Path(os.environ["YPLUS_REAL_DATA"]).absolute()


@pytest.fixture(scope="session")
def real_data():
    if not _REAL_DATA:
        pytest.skip("YPLUS_REAL_DATA is not set")
    return _REAL_DATA


@pytest.fixture(scope="session")
def cube_file(tmp_path_factory):
    """48 bright synthetic spectra with y+ = 0.08."""
    return write_cube(tmp_path_factory.mktemp("data") / "cube.fits", toy().cube)


@pytest.fixture(scope="session", autouse=True)
def _compose_once():
    """Hydra composes each config twice, the first time only to ask whether it is a sweep.

    Only an experiment or a user's own config can say so. Sparing the rest saves the tests a minute.
    """
    ask = Hydra.get_mode

    def get_mode(self, config_name, overrides):
        is_ours = config_name in ("config", "map", "survey", "simulate")
        may_sweep = not is_ours or any("experiment=" in text for text in overrides)
        return ask(self, config_name, overrides) if may_sweep else None

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hydra, "get_mode", get_mode)
        yield


@pytest.fixture(scope="session", autouse=True)
def _migrate_once(tmp_path_factory):
    """MLflow takes seconds to create its tables, so stores start as copies of an empty one.

    Other processes, as in the test of a fresh store, create their own.
    """
    connect, empty, pid = store._client, tmp_path_factory.mktemp("store") / "empty.db", os.getpid()

    def from_a_copy(uri):
        path = store.sqlite_path(uri)
        if not path or path.exists() or os.getpid() != pid:
            return connect(uri)
        if not empty.exists():
            connect(f"sqlite:///{empty}")
        path.parent.mkdir(parents=True, exist_ok=True)
        # A command in another process may be creating this very store.
        with holding(path.with_name(f"{path.name}.lock")):
            if not path.exists():
                shutil.copyfile(empty, path)
        return connect(uri)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(store, "_client", from_a_copy)
        yield


class Command:
    """The command, run in this process and in a folder of its own."""

    def __init__(self, capsys, monkeypatch):
        self.capsys, self.monkeypatch, self.numbers = capsys, monkeypatch, itertools.count()

    def __call__(self, *arguments, status=0):
        """Returns everything that it printed."""
        self.monkeypatch.setattr(sys, "argv", ["yplus", *map(str, arguments)])
        try:
            code = main()
        except SystemExit as stop:
            code = stop.code
        self.out, self.err = self.capsys.readouterr()
        assert code == status, self.out + self.err
        assert "Traceback" not in self.err
        return self.out + self.err

    def _plain(self, arguments, status):
        self.folder = Path(f"run{next(self.numbers)}").absolute()
        plain = "tracking=none", "report.figures=false", f"hydra.run.dir={self.folder}"
        return self(*plain, *arguments, status=status)

    def result(self, *arguments):
        """``result.json`` of an untracked run without figures."""
        self._plain(arguments, 0)
        return strict_json(self.folder / "result.json")

    def refusal(self, *arguments):
        """The message of a run that must be refused."""
        message = self._plain(arguments, 1)
        assert not (self.folder / "result.json").exists()
        assert len(message.splitlines()) <= 4
        return message


@pytest.fixture
def yplus(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys, monkeypatch)
