"""Real detectors and their records, each beside a run of the same model."""

import dataclasses
import time
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

import qmonitor as qm

from .measure import alone, seconds, show, solve
from .workloads import WORKLOADS

_SITES, _TIMES = [(2, 0), (0, -2), (-2, 0)], np.linspace(0, 4, 41)
_REAL = qm.Model(
    qm.Detectors(_SITES, 2, efficiency=0.6, dark_rate=0.1), qm.Gaussian(2), qm.Harmonic(1)
)
_FILTERS = qm.Model(qm.Filters(2, 2, efficiency=0.6), qm.Gaussian(2), qm.Harmonic(1))
_DETECTORS = {"three detectors": qm.Detectors(_SITES, 2), "lattice": qm.Lattice(3, 1)}


def tilted(tilt: float, efficiency: float, detectors: str = "three detectors") -> qm.Model:
    own = dataclasses.replace(_DETECTORS[detectors], efficiency=efficiency)
    return qm.Model(own, qm.Gaussian(2), lambda x: x**2 / 2 + tilt * x)


def _with(model: qm.Model, **flaws: float) -> qm.Model:
    return dataclasses.replace(model, detectors=dataclasses.replace(model.detectors, **flaws))


def _timed(function: Callable, *arguments: object) -> dict:
    qm.counting(_REAL, [0.1])  # loads the code
    began = time.perf_counter()
    answer = function(*arguments, progress=False)
    return {"seconds": time.perf_counter() - began, "values": getattr(answer, "values", None)}


def _sampling() -> Iterator[list[str]]:
    models = {name: _with(WORKLOADS[name].model(), efficiency=0.6) for name in ("sparse", "trap")}
    for name, model in (models | {"three detectors": _REAL}).items():
        both = _with(model, efficiency=1, dark_rate=0), model
        runs = [
            [alone(solve, m, _TIMES, 10**6, engine="renewal")["seconds"] for m in both]
            for _ in range(3)
        ]
        perfect, real = np.min(runs, axis=0)
        yield [name, seconds(perfect), seconds(real), f"{real / perfect:.2f}"]


def _counting() -> Iterator[list[str]]:
    models = {
        name: _with(WORKLOADS[name].model(), efficiency=0.6) for name in ("sparse", "zeno", "trap")
    }
    for name, model in (models | {"three detectors": _REAL, "filters": _FILTERS}).items():
        plain = alone(solve, model, _TIMES)["seconds"]
        counted = alone(_timed, qm.counting, model, _TIMES)["seconds"]
        yield [name, seconds(plain), seconds(counted), f"{counted / plain:.2f}"]


def _record(model: qm.Model, t_max: float, ntraj: int) -> qm.Clicks:
    return qm.mcsolve(
        model, [t_max], ntraj, seed=1, engine="auto", workers=1, progress=False
    ).clicks


def _fits() -> Iterator[list[str]]:
    for name in _DETECTORS:
        model = tilted(0.5, 0.6, name)
        clicks = _record(model, 4, round(1500 / qm.counting(model, [4], progress=False).mean[0]))
        plain = alone(solve, model, _TIMES)["seconds"]
        build = lambda tilt, efficiency, name=name: tilted(tilt, efficiency, name)  # noqa: E731
        fit = alone(_timed, qm.fit, build, clicks, {"tilt": 0.2, "efficiency": 0.9})
        found = ", ".join(f"{n} {v:.2f}" for n, v in fit["values"].items())
        took = fit["seconds"]
        yield [
            name,
            f"{len(clicks):,}",
            seconds(plain),
            seconds(took),
            f"{took / plain:.0f}",
            found,
        ]


def _one_record(t_max: float) -> dict:
    """The memory is taken in a second pass, since tracing it is slow."""
    clicks, row = _record(_REAL, t_max, 1), []
    for call in [
        (qm.log_likelihood, _REAL, clicks),
        (qm.reconstruct, _REAL, clicks, _TIMES * t_max / 4),
    ]:
        row.append(seconds(_timed(*call)["seconds"]))
        tracemalloc.start()
        _timed(*call)
        row.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
        tracemalloc.stop()
    return {"row": [f"{len(clicks):,}", *row]}


def run() -> None:
    show("A million renewal trajectories", ["model", "perfect", "real", "ratio"], _sampling())
    show("Counting", ["model", "mesolve", "counting", "ratio"], _counting())
    show("Fits in a tilted trap", ["model", "clicks", "mesolve", "fit", "ratio", "found"], _fits())
    header = ["clicks", "log_likelihood", "MB", "reconstruct", "MB"]
    show("One long record", header, (alone(_one_record, t)["row"] for t in (250, 1000, 4000)))
