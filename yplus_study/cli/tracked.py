"""A run's record in MLflow, which a second process keeps while the run does its work."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from yplus_study.core.processes import worker_process
from yplus_study.settings.credentials import redact
from yplus_study.store.mlflow_store import StoreError
from yplus_study.store.run_folder import PROVENANCE, RunFolder
from yplus_study.store.tracking import close_run, open_run
from yplus_study.store.uri import store_uri

#: After Ctrl-C, the store has this long to answer. Loading MLflow alone takes a few seconds.
_GRACE_SECONDS = 20.0


class TrackedRun:
    """One run in MLflow. Its methods raise `StoreError` if the store fails.

    Every step is safe to repeat, so if the worker dies, this process takes the step itself.
    """

    def __init__(self, config: dict[str, Any], folder: RunFolder, worker: Executor | None) -> None:
        self._uri, self._folder, self._worker = store_uri(config["tracking"]["uri"]), folder, worker
        self._given = self._uri, config["tracking"]["experiment"], folder
        self._opening = worker.submit(open_run, *self._given) if worker else None
        self._run_id: str | None = None
        self._failure: StoreError | None = None
        if not worker:
            with suppress(StoreError):
                self.run_id()

    def run_id(self, timeout: float | None = None) -> str:
        """Wait until the run has been created, record its id in the folder, and return that."""
        if self._failure:
            raise self._failure
        if self._run_id is None:
            try:
                self._run_id = self._opened(timeout)
            except StoreError as error:
                self._failure = error
                raise
            self._folder.update(PROVENANCE, run_id=self._run_id, tracking_uri=redact(self._uri))
        return self._run_id

    def close(self) -> None:
        """Log what the folder holds, and close the run with the folder's status."""
        timeout = _GRACE_SECONDS if self._folder.status == "killed" else None
        try:
            step: Callable[[], None] = partial(close_run, *self._given, self.run_id(timeout))
            with suppress(BrokenExecutor):
                if self._worker:
                    return self._worker.submit(step).result(timeout)
        except TimeoutError:
            raise StoreError(f"The MLflow store {redact(self._uri)} does not answer.") from None
        return step()

    def _opened(self, timeout: float | None) -> str:
        with suppress(BrokenExecutor):
            if self._opening:
                return self._opening.result(timeout)
        return open_run(*self._given)


@contextmanager
def tracked(
    config: dict[str, Any], folder: RunFolder, *, in_sweep: bool
) -> Iterator[TrackedRun | None]:
    """Start the folder's run in MLflow, if it is to be tracked.

    Loading MLflow takes as long as a measurement, which is all that the second process is for. A
    sweep loads it once for all its runs, and does without.
    """
    if config["tracking"]["name"] == "none":
        yield None
        return
    needs_worker = not (in_sweep or "mlflow" in sys.modules or config["threads"] == 1)
    with worker_process() if needs_worker else nullcontext() as worker:
        yield TrackedRun(config, folder, worker)
