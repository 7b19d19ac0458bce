"""A run's record in MLflow, opened beside the work so that the work need not wait for it."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from yplus_study.config.credentials import redact
from yplus_study.config.schema import TrackingConfig
from yplus_study.io.outputs.run_folder import PROVENANCE, RunFolder
from yplus_study.tracking.runs import Tracker
from yplus_study.tracking.store import StoreError
from yplus_study.tracking.uri import store_uri
from yplus_study.workflows.second_core import can_fork, forked


class TrackedRun:
    """One run in MLflow. Both methods raise `StoreError` if the store fails."""

    def __init__(self, config: TrackingConfig, folder: RunFolder) -> None:
        self._uri, self._experiment, self._folder = store_uri(config.uri), config.experiment, folder
        self._helper: Connection[Any, Any] | None = None
        self._tracker: Tracker | None = None
        self._outcome: str | StoreError | None = None

    def run_id(self) -> str:
        """Wait until the run has been created, record its id in the folder, and return that."""
        if self._outcome is None:
            self._outcome = self._hear() or self._create()
            if isinstance(self._outcome, str):
                self._folder.update(
                    PROVENANCE, run_id=self._outcome, tracking_uri=redact(self._uri)
                )
        if isinstance(self._outcome, StoreError):
            raise self._outcome
        return self._outcome

    def finish(self) -> None:
        """Log what the folder holds, and close the run."""
        run_id = self.run_id()
        if self._helper:
            with suppress(OSError):
                self._helper.send("finish")
        outcome = self._hear() or self._close(run_id)
        if isinstance(outcome, StoreError):
            raise outcome

    def _hear(self) -> Any:
        """The helper's answer. Without one, the step is done here, which is safe to repeat."""
        with suppress(EOFError, OSError):
            return self._helper and self._helper.recv()
        return None

    def _open(self) -> Tracker:
        self._tracker = self._tracker or Tracker.open(self._uri, self._experiment)
        return self._tracker

    def _create(self) -> str | StoreError:
        try:
            return self._open().create(self._folder)
        except StoreError as error:
            return error

    def _close(self, run_id: str) -> str | StoreError:
        try:
            self._open().finish(self._folder, run_id)
        except StoreError as error:
            return error
        return run_id

    def _help(self, pipe: "Connection[Any, Any]") -> None:
        pipe.send(outcome := self._create())
        if isinstance(outcome, str) and pipe.recv():
            pipe.send(self._close(outcome))


@contextmanager
def tracked(config: TrackingConfig, folder: RunFolder) -> Iterator[TrackedRun | None]:
    """Start the folder's run in MLflow, if it is to be tracked.

    Loading MLflow takes seconds, so where it has not been loaded a helper does all the tracking.
    """
    if config.name == "none":
        yield None
        return
    run = TrackedRun(config, folder)
    with ExitStack() as stack:
        if "mlflow" not in sys.modules and can_fork():
            run._helper = stack.enter_context(forked(run._help))
        else:
            with suppress(StoreError):
                run.run_id()
        yield run
