"""Running tasks on other processes, any of which may die."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from importlib.metadata import version
from itertools import chain, islice
from pathlib import Path

from tester.model.errors import InputError, require
from tester.model.result import Record
from tester.station.reanalysis.task import Task, run_task

_TASKS_A_WORKER = 4  # enough to keep it fed, and few enough that memory stays flat
_CONNECT_S = 10
_KILLED = "the analysis of this capture kept killing its worker"

Done = Iterator[tuple[Task, Future[Record]]]


def _as_done(executor: Executor, tasks: Iterator[Task], running: dict[Future[Record], Task], room: int) -> Done:
    """Feed an executor a few tasks at a time. If it breaks, `running` holds what was lost."""
    while True:
        for task in islice(tasks, max(room - len(running), 0)):
            try:
                running[executor.submit(run_task, task)] = task
            except BrokenProcessPool:
                running[Future()] = task
                raise
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            if isinstance(error := future.exception(), BrokenProcessPool):
                raise error
            yield running.pop(future), future


def _start_local_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)  # the line may be running on this PC
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def run_locally(tasks: Iterable[Task], workers: int, *, isolating: bool = False) -> Iterator[Record]:
    waiting = iter(tasks)
    while first := list(islice(waiting, 1)):
        running: dict[Future[Record], Task] = {}
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_local_worker)
        try:
            room = 1 if isolating else _TASKS_A_WORKER * workers
            for _, future in _as_done(pool, chain(first, waiting), running, room):
                yield future.result()
        except BrokenProcessPool:
            # One death fails every task in flight. Run those one by one, to see whether any was the cause.
            lost = list(running.values())
            yield from [task.failure(_KILLED) for task in lost] if isolating else run_locally(lost, 1, isolating=True)
        finally:
            pool.shutdown(cancel_futures=True)


def _installed_and_sees(folder: str) -> tuple[str, bool]:
    return version("inline-tester"), os.path.isdir(folder)


def run_on_cluster(tasks: Iterable[Task], scheduler: str, store: Path) -> Iterator[Record]:
    """The workers read the captures themselves, so they need the store under the same path."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install inline-tester with its `dask` extra") from error
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler at {scheduler}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=3 * _CONNECT_S)
            for worker, (release, sees_store) in client.run(_installed_and_sees, str(store)).items():
                require(release == version("inline-tester"), f"worker {worker} has inline-tester {release}")
                require(sees_store, f"worker {worker} cannot see {store}: mount the store under the same path")
        except (OSError, ImportError) as error:
            raise InputError(f"the cluster at {scheduler} is not ready: {error}") from error
        room = _TASKS_A_WORKER * sum(client.nthreads().values())
        try:
            for task, future in _as_done(client.get_executor(pure=False), iter(tasks), {}, room):
                yield task.failure(_KILLED) if isinstance(future.exception(), KilledWorker) else future.result()
        except (OSError, CancelledError, RuntimeError) as error:
            raise InputError(f"the cluster at {scheduler} failed ({error!r}); run again to go on") from error
