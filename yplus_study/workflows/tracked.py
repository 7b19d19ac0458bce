"""A run's record in MLflow, kept beside the work so that the work need not wait for it."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from operator import methodcaller
from typing import TypeVar

from yplus_study.config.credentials import redact
from yplus_study.config.schema import TrackingConfig
from yplus_study.core.errors import YPlusError
from yplus_study.io.outputs.run_folder import PROVENANCE, RunFolder
from yplus_study.tracking.runs import Tracker
from yplus_study.tracking.store import StoreError
from yplus_study.tracking.uri import store_uri
from yplus_study.workflows.helpers import Helper, helper, with_helpers

T = TypeVar("T")


@dataclass(frozen=True)
class Experiment:
    """An experiment of a store, which is opened for each step that is taken in it."""

    uri: str
    name: str

    def begin(self, step: Callable[[Tracker], T]) -> Callable[[], T]:
        """Begin a step, and return a function that waits for its result or raises its error.

        Steps are taken in the order in which they were begun.
        """
        attempt = functools.partial(self._attempt, step)
        own = _tracking_helper()
        outcome = own.submit(attempt) if own else functools.cache(attempt)
        if not own:
            outcome()

        def result() -> T:
            if isinstance(found := outcome(), YPlusError):
                raise found
            return found

        return result

    def _attempt(self, step: Callable[[Tracker], T]) -> T | YPlusError:
        try:
            return step(Tracker.open(self.uri, self.name))
        except YPlusError as error:
            return error


def _tracking_helper() -> Helper | None:
    """Loading MLflow takes seconds, so where it has not been loaded a helper does all tracking."""
    return helper("tracking", start="mlflow" not in sys.modules)


class TrackedRun:
    """One run in MLflow, begun at once. Waiting for it raises `StoreError` if the store fails."""

    def __init__(self, config: TrackingConfig, folder: RunFolder) -> None:
        self._experiment, self._folder = (
            Experiment(store_uri(config.uri), config.experiment),
            folder,
        )
        self._created = self._experiment.begin(methodcaller("create", folder))
        self._run_id: str | None = None

    def run_id(self) -> str:
        """Wait until the run has been created, record its id in the folder, and return that."""
        if self._run_id is None:
            self._run_id = self._created()
            uri = redact(self._experiment.uri)
            self._folder.update(PROVENANCE, run_id=self._run_id, tracking_uri=uri)
        return self._run_id

    def finish(self) -> Callable[[], None]:
        """Begin to log what the folder holds and close the run. Returns a function that waits."""
        return self._experiment.begin(methodcaller("finish", self._folder, self.run_id()))


@contextmanager
def tracked(config: TrackingConfig, folder: RunFolder) -> Iterator[TrackedRun | None]:
    """Start the folder's run in MLflow, if it is to be tracked."""
    if config.name == "none":
        yield None
        return
    with with_helpers():
        run = TrackedRun(config, folder)
        if not _tracking_helper():
            with suppress(StoreError):
                run.run_id()
        yield run
