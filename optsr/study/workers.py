"""Running tasks on this computer's cores. A worker that dies costs a row, not the sweep."""

import os
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor

from optsr._interrupts import interrupts_held, unwinding_on_sigterm
from optsr._worker import serve
from optsr.study.task import WORKER_DIED, Finished, Task


def run_locally(tasks: Iterator[Task], jobs: int) -> Generator[Finished, None, None]:
    if jobs == 1:
        yield from (task() for task in tasks)
        return
    with unwinding_on_sigterm():
        while True:
            running: dict[int, Task] = {}
            try:
                yield from _in_pool(tasks, jobs, running)
                return
            except BrokenExecutor:
                # Any of the running tasks may have killed the worker, so each solver now runs alone.
                for single in [part for task in running.values() for part in task.split()]:
                    try:
                        yield from _in_pool(iter([single]), jobs, {})
                    except BrokenExecutor:
                        yield single.failed(WORKER_DIED)


def _in_pool(tasks: Iterator[Task], jobs: int, running: dict[int, Task]) -> Iterator[Finished]:
    """`running` holds each task from when it is taken until its rows are handed on."""
    from joblib import Parallel, delayed, parallel_config

    def taken() -> Iterator[tuple]:
        for number, task in enumerate(tasks):
            running[number] = task
            yield delayed(_numbered)(number, task)

    with parallel_config("loky", inner_max_num_threads=1, initializer=serve, initargs=(os.getpid(),)):
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    with pool:
        answers = None
        try:
            with interrupts_held():
                answers = pool(taken())
            for number, finished in answers:
                del running[number]
                yield finished
        finally:
            if answers:
                with warnings.catch_warnings(action="ignore"):  # that answers are left unused
                    answers.close()  # it kills workers that are still busy


def _numbered(number: int, task: Task) -> tuple[int, Finished]:
    return number, task()
