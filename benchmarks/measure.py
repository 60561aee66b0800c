"""Each measurement runs in a fresh process, so that its time and its peak memory are its own."""

import functools
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable

import loky

import qmonitor as qm

from . import baseline
from .workloads import WORKLOADS

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def alone(function: Callable[..., dict], *arguments: object, **options: object) -> dict:
    with loky.ProcessPoolExecutor(1, env=ONE_THREAD) as pool:
        return pool.submit(_with_memory, function, arguments, options).result()


def _with_memory(function: Callable[..., dict], arguments: tuple, options: dict) -> dict:
    warnings.simplefilter("ignore", qm.TruncationWarning)  # the baseline's grids are tight
    idle = _peak()  # Python, with QuTiP and qmonitor imported
    figures = function(*arguments, **options)
    return figures | {"megabytes": _peak(), "working": _peak() - idle}


def _peak() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


@functools.cache
def peer(solver: str, name: str) -> dict:
    return alone(getattr(baseline, solver), WORKLOADS[name])


def solve(model: qm.Model, times: object, ntraj: int | None = None, **options: object) -> dict:
    """Time one call, with its set-up. A tiny run first loads the code, as `import qutip` does."""
    tiny = qm.Model(qm.Lattice(4, 1), qm.Gaussian())
    engine = options.get("engine", "qutip")
    qm.mcsolve(tiny, [0.1], 2, engine=engine, progress=False)
    began = time.perf_counter()
    if ntraj is None:
        result = qm.mesolve(model, times, progress=False, **options)
    else:
        result = qm.mcsolve(model, times, ntraj, seed=1, progress=False, **{"workers": 1} | options)
    return {"seconds": time.perf_counter() - began, "x": float(result.mean["x"][-1])}


def show(title: str, header: list[str], rows: object) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def seconds(value: float) -> str:
    return f"{value:,.0f} s" if value >= 100 else f"{value:.3g} s"


def ratio(slow: float, fast: float) -> str:
    return f"{slow / fast:,.0f}×" if slow > 10 * fast else f"{slow / fast:.2f}×"


def machine() -> str:
    import numpy
    import qutip

    return f"{os.cpu_count()} cores, QuTiP {qutip.__version__}, NumPy {numpy.__version__}"
