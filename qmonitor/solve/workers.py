"""Running batches, here or on other processes. The numbers do not depend on where."""

import contextlib
import functools
import importlib
import multiprocessing
import os
import signal
import threading
import time
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from typing import Any

import cloudpickle
import psutil
from psutil import WINDOWS

from .._checks import brief
from .._limits import cpu_quotas, free_memory
from .._threads import one_thread
from ..engines.job import Batch, Batches, Job, Sampler, Span
from ..space.profile import NotSentError

_WORTH_A_POOL = 6.0  # seconds of work; starting the workers takes about two
_HEADROOM = 1.5  # a worker's peak memory, over what this process holds between batches
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ACCELERATE = "VECLIB_MAXIMUM_THREADS"  # macOS's BLAS, which threadpoolctl cannot reach
# The modules that run a pool's tasks. joblib, and Dask's local schedulers, use these too.
_POOLS = (
    "concurrent.futures.process",
    "concurrent.futures.thread",
    "distributed.worker",
    "loky.process_executor",
    "multiprocessing.pool",
)


def spans_of(ntraj: int, smallest: int, largest: int, *, given: Sequence[Span] = ()) -> list[Span]:
    """The batches. But for the last, they do not depend on `ntraj`, so a run can be extended.

    Those that are `given` stay as they are, and the others fill the gaps.
    """
    spans, first, stops = [], 0, dict(given)
    while first < ntraj:
        following = min((start for start in stops if start > first), default=ntraj)
        stop = stops.get(first) or min(first + min(max(smallest, first // 4), largest), following)
        spans.append((first, min(stop, ntraj)))
        first = stop
    return spans


def engine_named(name: str) -> Any:
    return importlib.import_module(f"..engines.{name}", __package__)


_worker = threading.local()


def run_batch(run: str, packed: bytes, seed: int, span: Span) -> Batch:
    """A worker's task. It builds the operators for the first batch of a run, and keeps them."""
    with one_thread:
        if getattr(_worker, "run", None) != run:
            job = cloudpickle.loads(packed)
            _worker.run = _worker.sampler = None
            _worker.sampler, _worker.run = engine_named(job.engine).sampler(job), run
        return _worker.sampler.run(seed, *span)


def run_batches(
    job: Job, seed: int, spans: list[Span], workers: int | None, executor: Any
) -> Batches:
    """Each span's batch, as it is finished. With `workers` None, a long run moves to all cores."""
    if executor is not None:
        plain = executor.get_executor(pure=False) if _is_dask(executor) else executor
        yield from _spread(plain, lambda: 2 * (workers or _slots(executor)), job, seed, spans)
        return
    if multiprocessing.current_process().daemon:  # it may have no children
        workers = 1
    done = 0
    if spans and (workers in (None, 1) or len(spans) == 1):
        with one_thread:
            sampler: Sampler = engine_named(job.engine).sampler(job)
        cores, quickest = workers or _cores(), float("inf")
        for done, span in enumerate(spans, 1):
            began = time.perf_counter()
            with one_thread:
                batch = sampler.run(seed, *span)
            quickest = min(quickest, (time.perf_counter() - began) / (span[1] - span[0]))
            yield span, batch
            left = (spans[-1][1] - span[1]) * (cores > 1)
            if 1 < done < len(spans) - 1 and quickest * left > _WORTH_A_POOL:
                if (workers := min(cores, _room_for_workers())) > 1:
                    break
                cores = 1
        del sampler
    if done < len(spans):
        assert workers is not None
        workers = min(workers, len(spans) - done)
        with _pool(workers) as pool:
            yield from _spread(pool, lambda: 2 * _slots(pool), job, seed, spans[done:])


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def check_executor(executor: Any) -> None:
    if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, got "
            f"{brief(executor)}; for a Dask cluster, pass Client(cluster)"
        )


def _slots(executor: Any) -> int:
    """How many batches it runs at once. A cluster may gain and lose workers as it goes."""
    if _is_dask(executor):
        return max(2, sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _cores() -> int:
    """How many a run may take unasked. In a task of another pool, that pool shares them out."""
    import loky

    callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    if any(str(module).endswith(_POOLS) for module in callers):
        return 1
    return min([loky.cpu_count(), *cpu_quotas()])  # loky heeds the affinity


def _room_for_workers() -> int:
    """How many copies of this process the free memory would hold."""
    return int(free_memory() / psutil.Process().memory_info().rss / _HEADROOM)


def _spread(
    executor: Any, room: Callable[[], int], job: Job, seed: int, spans: list[Span]
) -> Iterator[tuple[Span, Batch]]:
    """Keep `room()` batches under way, and never run far ahead of the oldest.

    Workers get the values of the user's functions, not the functions. A batch that needs more of
    them is run here, and later ones are sent what it found.
    """

    def packed() -> Callable[[Span], Batch]:
        return functools.partial(
            run_batch, uuid.uuid4().hex, cloudpickle.dumps(job.for_workers()), seed
        )

    task = packed()
    pending: dict[Any, int] = {}
    stale: set[Any] = set()  # those that were sent less than is known now
    sent = 0
    try:
        while pending or sent < len(spans):
            window = room()
            limit = min(len(spans), min(pending.values(), default=sent) + 4 * window)
            while sent < limit and len(pending) < window:
                pending[executor.submit(task, spans[sent])] = sent
                sent += 1
            for future in wait(pending, timeout=5, return_when=FIRST_COMPLETED).done:
                number = pending.pop(future)
                if not isinstance(future.exception(), NotSentError):
                    yield spans[number], future.result()
                elif future in stale:
                    pending[executor.submit(task, spans[number])] = number
                else:
                    with one_thread:
                        batch = engine_named(job.engine).sampler(job).run(seed, *spans[number])
                    task, stale = packed(), set(pending)
                    yield spans[number], batch
    finally:
        for future in pending:
            future.cancel()


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[Any]:
    """Fresh processes. Unlike multiprocessing's, they need no `if __name__` guard."""
    import loky

    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=_follow,
        initargs=(os.getpid(), psutil.Process().create_time()),
        env=dict.fromkeys([*_THREAD_SETTINGS, _ACCELERATE], "1"),
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _lives(parent: int, born: float) -> bool:
    if not WINDOWS:
        return os.getppid() == parent
    # There getppid() never changes, and may be a venv's launcher. And ids are soon used again.
    with contextlib.suppress(psutil.Error):
        return psutil.Process(parent).create_time() == born
    return False


def _follow(parent: int, born: float) -> None:
    """Leave Ctrl-C to the parent, and end this worker if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while _lives(parent, born):
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
