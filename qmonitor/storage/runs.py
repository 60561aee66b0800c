"""Results and clicks as HDF5 groups."""

import importlib
from functools import partial
from typing import Any

import h5py
import numpy as np

from .. import _checks as check
from .._limits import ACCURACY, TooLargeError
from .._qutip import as_qobjs
from .._types import Array
from ..builder.problem import Problem
from ..engines.job import Job, quiet
from ..engines.replay import Replay
from ..model.stored import functions_in, is_live
from ..results import Clicks, EnsembleResult, Readout, Result, SampleResult
from ..results.clicks import outcomes_of
from ..results.readout import readout_from
from ..space.grid import box_of
from . import hdf5
from .parts import Reader, write_part

_CLICKS = ("trajectory", "t", "x", "k", "ntraj", "t_max")


def write_record(group: h5py.Group, clicks: Clicks) -> None:
    for name in _CLICKS:
        hdf5.put(group, name, getattr(clicks, name))


def read_record(group: h5py.Group) -> Clicks:
    return Clicks(*(hdf5.get(group, name, needed=i < 3) for i, name in enumerate(_CLICKS)))


def write_result(group: h5py.Group, result: Result) -> None:
    hdf5.set_text(group, engine=result.engine)
    hdf5.put(group, "accuracy", result.accuracy)
    hdf5.put(group, "on_grid", int(result._on_grid))
    write_part(group, "model", result._stored_model)
    write_part(group, "grid", result.grid)
    for name in ("times", "mean", "std", "sem", "rate"):
        hdf5.put(group, name, getattr(result, name))
    hdf5.put(group, "density", _if_at_hand(result, "density"))
    if result.states is not None:
        hdf5.put(group, "states", np.array([state.full() for state in result.states]))
    if isinstance(result, SampleResult):
        hdf5.set_text(group, seed=result.seed)
        write_record(group.create_group("clicks"), result.clicks)
        for name in ("components", "scatter", "bounds"):
            hdf5.put(group, name, getattr(result, f"_{name}"))
    elif (readout := _if_at_hand(result, "readout")) is not None:
        hdf5.put(group, "readout", {"labels": readout._outcomes, "site_rate": readout.site_rate})


def _if_at_hand(result: Result, name: str) -> Any:
    """Some things are computed on first use. If that would take minutes they are left out, and
    computed on first use after loading."""
    if callable(getattr(result, f"_{name}")):
        places = result.model._watching._count(box_of(result.grid)).prod()
        lookups = getattr(result, "ntraj", 1) * len(result.times)
        quick = (
            np.prod(result.grid.points, dtype=float) <= 1000 and places <= 5000 and lookups < 1e7
        )
        functions = list(functions_in(result.model))
        if not all(map(is_live, functions)) or not (quick or functions):
            return None
    try:
        return getattr(result, name)
    except TooLargeError:
        return None


def read_result(group: h5py.Group, reader: Reader) -> Result:
    fields = {name: hdf5.get(group, name) for name in ("times", "mean", "std", "sem", "rate")}
    model, grid, times = reader.read(group, "model"), reader.read(group, "grid"), fields["times"]
    for values in [
        fields["rate"],
        *(v for n in ("mean", "std", "sem") for v in fields[n].values()),
    ]:
        if values.shape != times.shape:
            raise ValueError(f"it has {len(times)} times, but an array of shape {values.shape}")
    problem = Problem(
        model,
        float(times[-1]),
        hdf5.get(group, "accuracy", needed=False) or ACCURACY,
        grid if hdf5.get(group, "on_grid") else None,
    )
    engine = check.choice("engine", hdf5.text(group, "engine"), ("qutip", "renewal"))
    job = Job(engine, problem, times, grid, bool(hdf5.get(group, "on_grid")))
    if (functions := list(functions_in(model))) and all(map(is_live, functions)):
        job.detach()
    density, states = (hdf5.get(group, name, needed=False) for name in ("density", "states"))
    fields |= {
        "model": model,
        "grid": grid,
        "engine": job.engine,
        "accuracy": problem.accuracy,
        "_on_grid": job.on_grid,
        "_stored_model": Reader().read(group, "model"),
        "states": None if states is None else as_qobjs(states, np.ravel(grid.points).tolist()),
        "qutip": None,
    }
    if "seed" not in group.attrs:
        stored = hdf5.get(group, "readout", needed=False)
        return EnsembleResult(
            **fields,
            _density=partial(_solved_again, job, "density") if density is None else density,
            _readout=Readout(times, stored["labels"], stored["site_rate"])
            if stored
            else partial(readout_from, times, partial(_solved_again, job, "readout")),
        )
    clicks, components = read_record(hdf5.child(group, "clicks")), hdf5.get(group, "components")
    return SampleResult(
        **fields,
        clicks=clicks,
        ntraj=len(components),
        seed=int(hdf5.text(group, "seed")),
        _density=partial(_density_of, job, components, clicks) if density is None else density,
        _replay=Replay(model, job),
        _components=components,
        _scatter=hdf5.get(group, "scatter"),
        _bounds=hdf5.get(group, "bounds"),
    )


def _solved_again(job: Job, name: str) -> Any:
    value = getattr(
        importlib.import_module(f"..engines.{job.engine}", __package__).ensemble(job, quiet), name
    )
    return value() if callable(value) else value


def _density_of(job: Job, components: Array, clicks: Clicks) -> Array:
    later = clicks.t > 0
    counts = np.bincount(clicks.trajectory[later], minlength=len(components))
    record = components, counts, clicks.t[later], outcomes_of(clicks)[later]
    return Replay(job.problem.model, job).mixture(record, states=False)
