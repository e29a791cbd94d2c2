"""Running tasks on this computer's cores, or on a Dask cluster. A worker that dies costs a row, not the sweep."""

import itertools
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

from optsr._inputs import InputError
from optsr.report.summary import Row
from optsr.solvers.run import describe
from optsr.study.plan import Task


def run_locally(tasks: Iterator[Task], jobs: int) -> Iterator[list[Row]]:
    if jobs == 1:
        yield from (task() for task in tasks)
        return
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
                    yield single.failed("the worker process died")


def _in_pool(tasks: Iterator[Task], jobs: int, running: dict[int, Task]) -> Iterator[list[Row]]:
    """`running` holds each task from when it is taken until its rows are handed on."""
    from joblib import Parallel, delayed, parallel_config

    def taken() -> Iterator[tuple]:
        for number, task in enumerate(tasks):
            running[number] = task
            yield delayed(_numbered)(number, task)

    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    for number, rows in pool(taken()):
        del running[number]
        yield rows


def _numbered(number: int, task: Task) -> tuple[int, list[Row]]:
    return number, task()


def run_on_cluster(tasks: Iterator[Task], address: str) -> Iterator[list[Row]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("cluster needs Dask; install optsr with its extra 'cluster'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cluster {address!r} does not answer ({error}); expected a scheduler's address") from None
    with client:
        waiting, running = as_completed(loop=client.loop), {}

        def submit(count: int, source: Iterator[Task]) -> None:
            for task in itertools.islice(source, count):
                future = client.submit(Task.__call__, task, pure=False)
                running[future] = task
                waiting.add(future)

        # Dask hands a lost worker's tasks to another. A window keeps a large sweep off the scheduler's memory.
        submit(max(256, 4 * sum(client.nthreads().values())), tasks)
        for future in waiting:
            task = running.pop(future)
            try:
                rows = future.result()
            except KilledWorker:
                if len(task.methods) > 1:
                    submit(len(task.methods), iter(task.split()))
                    continue
                rows = task.failed("the worker process died")
            except Exception as error:
                if client.status != "running":
                    raise InputError(f"cluster {address!r} was lost; run the sweep again to resume") from error
                rows = task.failed(describe(error))
            yield rows
            submit(1, tasks)
