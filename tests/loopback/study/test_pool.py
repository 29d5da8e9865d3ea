import multiprocessing
import os
import time
from contextlib import closing

import pytest

from loopback.study.pool import LocalPool, WorkerLostError


def test_only_the_task_that_kills_its_worker_is_lost():
    with closing(LocalPool(2)) as pool:
        answers = list(pool.map(lambda task: os._exit(9) if task == 2 else -task, range(9)))
    assert sorted(task for task, _ in answers) == list(range(9))
    assert isinstance(dict(answers).pop(2), WorkerLostError)
    assert all(answer == -task for task, answer in answers if task != 2)


def test_tasks_are_taken_only_as_they_are_needed():
    tasks = iter(range(10**6))
    with closing(LocalPool(1)) as pool, closing(pool.map(abs, tasks)) as answers:
        assert next(answers) in [(0, 0), (1, 1)]
    assert next(tasks) == 2


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_ctrl_c_while_tasks_are_handed_out_ends_the_workers_quietly():
    def tasks():
        yield from (600, 600, 600)
        started.update(multiprocessing.active_children())
        raise KeyboardInterrupt

    before, started = set(multiprocessing.active_children()), set()
    for _ in range(5):
        with pytest.raises(KeyboardInterrupt), closing(LocalPool(2)) as pool:
            list(pool.map(time.sleep, tasks()))
    assert len(started - before) == 10
    assert not any(each.is_alive() for each in started - before)
