"""Steps that are done side by side come out as they would in turn."""

import threading

import pytest

from yplus_study.core import threads
from yplus_study.core.threads import map_in_threads


@pytest.fixture(autouse=True)
def _three_threads(monkeypatch):
    monkeypatch.setattr(threads, "_thread_limit", 3)


def test_a_step_that_ends_late_keeps_its_place():
    has_ended = [threading.Event() for _ in range(9)]

    def square(n):
        if n in (1, 5):
            assert has_ended[n + 1].wait(60)
        has_ended[n].set()
        return n * n

    assert list(map_in_threads(square, range(9))) == [0, 1, 4, 9, 16, 25, 36, 49, 64]


def test_a_failure_is_raised_in_its_place_and_little_is_read_ahead():
    steps, found, before = iter(range(-3, 1000)), [], threading.active_count()
    with pytest.raises(ZeroDivisionError):
        found.extend(map_in_threads(lambda n: 6 // n, steps))
    assert found == [-2, -3, -6]
    assert next(steps) < 10
    assert threading.active_count() == before
