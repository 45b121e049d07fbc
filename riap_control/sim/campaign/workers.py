"""Running one function over many jobs: on the local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import TypeVar

from riap_control.errors import InputError, NegativeResult
from riap_control.sim.campaign.plan import code_digest

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_CONNECT = 30  # s


def local_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    function: Callable[[_Job], _Result], jobs: Iterable[_Job], workers: int | None = None
) -> Generator[_Result, None, None]:
    """The results as they finish. One worker is this process."""
    workers = workers or local_cores()
    if workers == 1:
        yield from map(function, jobs)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield from _as_finished(pool, function, jobs, 2 * workers)
    except BrokenProcessPool:
        raise NegativeResult("a worker was killed; the same command resumes") from None
    except BaseException:
        # A drive can be long, and the pool has no public way to abandon one before Python 3.14.
        for process in list((pool._processes or {}).values()):
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_dask(
    function: Callable[[_Job], _Result], jobs: Iterable[_Job], address: str
) -> Generator[_Result, None, None]:
    """The results as they finish, from the cluster whose scheduler is at `address`."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--dask needs the extra: pip install ".[dask]" in the source') from None
    try:
        client = Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--dask {address}: no scheduler answers ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=10 * _CONNECT)
            same = set(client.run(code_digest).values()) == {code_digest()}
        except TimeoutError:
            raise InputError(f"--dask {address}: the cluster has no workers") from None
        except ImportError:
            same = False
        if not same:
            raise InputError(f"--dask {address}: every worker needs this very riap_control")
        window = max(4 * sum(client.nthreads().values()), 64)
        try:
            yield from _as_finished(client.get_executor(pure=False), function, jobs, window)
        except (OSError, KilledWorker, CancelledError):
            raise NegativeResult("the cluster was lost; the same command resumes") from None


def _as_finished(
    executor: Executor, function: Callable[[_Job], _Result], jobs: Iterable[_Job], window: int
) -> Generator[_Result, None, None]:
    """Only `window` jobs exist at a time, however many there are."""
    waiting = iter(jobs)
    running: set[Future[_Result]] = set()
    while True:
        running |= {executor.submit(function, j) for j in islice(waiting, window - len(running))}
        if not running:
            return
        finished, running = wait(running, return_when=FIRST_COMPLETED)
        for future in finished:
            yield future.result()


def _start_worker() -> None:
    """Ctrl-C is for the parent to answer, and a worker must not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
