"""Completing a run's record in MLflow from its folder."""

from yplus_study.io.outputs.run_folder import RunFolder
from yplus_study.tracking.runs import Tracker


def settle(run: RunFolder) -> None:
    """Mark as killed a run that left no word, and that no process holds any more."""
    with run.locked():
        if run.status == "unfinished":
            run.mark_ended("killed", "The run was killed before it could record why.")


def upload_run(run: RunFolder, tracker: Tracker) -> bool:
    """Complete the folder's run in the store. False if there was nothing to do."""
    with run.locked():
        run_id = tracker.start(run)
        if tracker.is_complete(run_id, run):
            return False
        tracker.finish(run, run_id)
        return True
