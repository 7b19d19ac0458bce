"""A signal stops the command wherever it lands. Each case puts it in an awkward place."""

import gc
import os
import signal
import sys
import time
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

import pytest

from yplus_study.cli.signals import Stopped, stopping_on_signals

SIGNAL = "import os, signal, time; os.kill(os.getpid(), signal.SIGTERM); time.sleep(0.05)"


@pytest.fixture(autouse=True)
def _drop_the_stops():
    """One that is collected while a later test runs the command would stop that command."""
    yield
    gc.collect()


def stopped_by(action):
    with pytest.raises(Stopped) as stop, stopping_on_signals():  # noqa: PT012
        action()
        time.sleep(20)
    return stop.value.number


def test_during_an_import_it_waits_for_the_import(tmp_path, monkeypatch):
    """A compiled module turns any exception into an ImportError, as this one does."""
    source = f"try:\n    {SIGNAL}\nexcept BaseException:\n    raise ImportError\n"
    (tmp_path / "fragile.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    assert stopped_by(lambda: __import__("fragile")) == signal.SIGTERM
    assert sys.modules.pop("fragile")


@pytest.mark.parametrize(
    "module", ["llvmlite.binding.executionengine", "mlflow.store.tracking.sqlalchemy_store"]
)
def test_inside_llvm_or_a_transaction_it_waits(module):
    assert find_spec(module)
    namespace = {"__name__": module}
    assert stopped_by(lambda: exec(f"{SIGNAL}; finished = True", namespace)) == signal.SIGTERM
    assert namespace["finished"]


def test_it_does_not_wait_for_a_database_that_does_not_answer():
    name = "create_sqlalchemy_engine_with_retry"
    assert hasattr(import_module("mlflow.store.db.utils"), name)
    namespace = {"__name__": "mlflow.store.tracking.sqlalchemy_store"}
    source = f"def {name}(): {SIGNAL}\n{name}()\nfinished = True"
    assert stopped_by(lambda: exec(source, namespace)) == signal.SIGTERM
    assert "finished" not in namespace


def test_one_that_is_swallowed_comes_again():
    class Finalised:
        def __del__(self):
            exec(SIGNAL)

    def careless():
        with suppress(BaseException):
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(1)

    assert stopped_by(careless) == stopped_by(Finalised) == signal.SIGTERM
