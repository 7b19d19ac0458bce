"""Items that are done side by side come out as they would in turn."""

import os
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
