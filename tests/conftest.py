import gc
import itertools
import os
import sys
from pathlib import Path

# Before numpy loads, as the command does.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# The tests have the cores between them, and what they patch must be done in their own process.
os.environ["NUMBA_NUM_THREADS"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)

import pytest
from hypothesis import settings

from tests.helpers import strict_json, toy, write_cube
from yplus_study.cli.main import main
from yplus_study.core.parallel import collect_garbage_seldom

collect_garbage_seldom()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

_REAL_DATA = os.environ.get("YPLUS_REAL_DATA") and Path(os.environ["YPLUS_REAL_DATA"]).absolute()


def pytest_collection_finish():
    """Spare Hypothesis and pytest, which collect garbage, a search through all that is imported."""
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    if not _REAL_DATA:
        pytest.skip("YPLUS_REAL_DATA is not set")
    return _REAL_DATA


@pytest.fixture(scope="session")
def cube_file(tmp_path_factory):
    """48 bright synthetic spectra with y+ = 0.08."""
    return write_cube(tmp_path_factory.mktemp("data") / "cube.fits", toy().cube)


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
