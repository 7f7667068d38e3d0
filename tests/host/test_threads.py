"""The threads of a run."""

import threading
import weakref
from contextlib import closing, nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrplug
from mrplug.base.errors import Interrupted
from mrplug.base.workers import Workers

WAYS = pytest.mark.parametrize("way", [Workers.each, Workers.parallel])


def threads(count):
    return closing(Workers(count, threading.Event(), lambda *_: nullcontext(lambda _: None)))


@WAYS
@given(count=st.integers(1, 9), items=st.lists(st.integers(), max_size=90))
def test_results_come_in_order(way, count, items):
    with threads(count) as workers:
        assert list(way(workers, lambda item: 2 * item, items)) == [2 * item for item in items]


@WAYS
def test_all_threads_work_at_once_and_end_with_the_run(way):
    meeting = threading.Barrier(8)

    def meet(_):
        meeting.wait(30)
        return threading.current_thread()

    with threads(8) as workers:
        used = set(way(workers, meet, range(64)))
    assert len(used) == 8 and not any(thread.is_alive() for thread in used)


@WAYS
def test_the_first_error_is_raised_when_no_task_is_running(way):
    started, ended = [], []

    def work(number):
        started.append(number)
        try:
            np.sort(np.arange(20_000)[::-1])
            if number >= 5:
                raise ValueError(number)
        finally:
            ended.append(number)

    with threads(4) as workers:
        with pytest.raises(ValueError, match=r"^5$"):
            list(way(workers, work, range(200)))
        assert sorted(started) == sorted(ended)


@WAYS
def test_a_stop_ends_the_work(way):
    with threads(2) as workers, pytest.raises(Interrupted):
        list(way(workers, lambda _: workers.stop.set(), range(50)))


def test_few_items_are_drawn_ahead_and_no_result_is_kept():
    drawn, results = [], []
    with threads(8) as workers:
        items = (drawn.append(number) for number in range(100))
        for number, result in enumerate(workers.parallel(lambda _: np.zeros(1), items)):
            assert len(drawn) <= number + 16
            results.append(weakref.ref(result))
        del result
    assert len(results) == 100 and not any(result() is not None for result in results)


def test_a_task_finds_its_run_and_keeps_its_own_tasks():
    def outer(_):
        with mrplug.active_context() as inner:
            return inner, set(inner.parallel(lambda _: threading.get_ident(), range(20)))

    with mrplug.library_context() as ctx:
        found = ctx.each(outer, range(4 * ctx.threads))
    assert all(inner is ctx and len(used) == 1 for inner, used in found)


def test_idle_threads_help_a_task():
    """None of the three items can end before all have begun."""
    meeting = threading.Barrier(3, timeout=60)
    with threads(3) as workers:
        (found,) = workers.each(lambda _: workers.each(lambda _: meeting.wait(), range(3)), [0])
    assert sorted(found) == [0, 1, 2]


@pytest.mark.parametrize("count", [2, 5])
def test_tasks_within_tasks_end_when_no_thread_is_idle(count):
    def tree(depth):
        return 1 + sum(workers.each(tree, [depth - 1] * 4)) if depth else 1

    with threads(count) as workers:
        assert tree(4) == 1 + 4 + 16 + 64 + 256
        with pytest.raises(ZeroDivisionError):
            workers.each(lambda n: workers.each(lambda k: 1 / (n + k - 7), range(5)), range(5))
