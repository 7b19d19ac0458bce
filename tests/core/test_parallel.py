"""Items that are done side by side come out as they would in turn."""

import os
import subprocess
import sys
import threading
from functools import partial

import pytest

from yplus_study.core import parallel
from yplus_study.core.parallel import parallel_map, start_workers, stop_workers, using_processes


@pytest.fixture(autouse=True)
def _three_threads(monkeypatch):
    monkeypatch.setattr(parallel, "_thread_limit", 3)
    yield
    stop_workers()


def test_an_item_that_ends_late_keeps_its_place():
    has_ended = [threading.Event() for _ in range(5)]

    def square(n):
        if n == 1:
            assert has_ended[2].wait(60)
        has_ended[n].set()
        return n * n

    assert list(parallel_map(square, range(5), "threads")) == [0, 1, 4, 9, 16]


def test_a_failure_is_raised_in_its_place():
    found, before = [], threading.active_count()
    with pytest.raises(ZeroDivisionError):
        found.extend(parallel_map(lambda n: 6 // n, range(-3, 1000), "threads"))
    assert found == [-2, -3, -6]
    assert threading.active_count() == before


def place_of(n, deadly=None):
    if n == deadly[0] and os.getpid() != deadly[1]:
        os._exit(9)
    return n, os.getpid()


@pytest.mark.parametrize("deadly", [None, 1])
def test_workers_share_the_items_and_one_that_dies_loses_none(deadly):
    with using_processes(2):
        start_workers(1, "math")
        next(iter(parallel._workers.values())).result()
        work = partial(place_of, deadly=(deadly, os.getpid()))
        numbers, places = zip(*parallel_map(work, range(20)), strict=True)
    assert numbers == tuple(range(20))
    assert deadly or len(set(places)) == 2


def test_the_last_of_two_items_is_not_queued_behind_the_first():
    with using_processes(2):
        start_workers(1, "math")
        next(iter(parallel._workers.values())).result()
        places = [place for _, place in parallel_map(partial(place_of, deadly=(None,)), [0, 1])]
    assert places[0] != places[1] == os.getpid()


def test_a_script_that_uses_workers_needs_no_guard_and_ends_quietly(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from yplus_study.core import parallel\n"
        "print('once')\n"
        "with parallel.using_processes(2):\n"
        "    parallel.start_workers(1, 'math')\n"
        "    print(parallel.in_background(lambda: parallel.os.environ['MKL_NUM_THREADS']).result())"
    )
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (ended.stdout.split(), ended.stderr) == (["once", "1"], "")
