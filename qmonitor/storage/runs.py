"""Results and clicks as HDF5 groups."""

from functools import partial
from typing import Any

import h5py
import numpy as np

from .._limits import TooLargeError
from .._qutip import as_qobjs
from .._types import Array
from ..builder.edges import inner_box
from ..builder.problem import Problem
from ..builder.truncation import Truncation
from ..engines import renewal
from ..engines.job import Job, quiet
from ..engines.replay import Replay
from ..model.stored import StoredFunction, functions_in, is_live
from ..results import Clicks, EnsembleResult, Readout, Result, SampleResult
from ..results.clicks import outcomes_of
from ..results.readout import readout_from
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
    """The renewal engine computes some things on first use. If that would take minutes they are
    left out, and computed on first use after loading."""
    if result.engine == "renewal" and callable(getattr(result, f"_{name}")):
        box = inner_box(Problem(result.model), result.grid)
        places = result.model.detectors._count(box).prod()
        lookups = getattr(result, "ntraj", 1) * len(result.times)
        quick = (
            np.prod(result.grid.points, dtype=float) <= 1000 and places <= 5000 and lookups < 1e7
        )
        functions = list(functions_in(result.model))
        if any(isinstance(f, StoredFunction) for f in functions) or not (quick or functions):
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
    truncation = Truncation(Problem(model), grid, float(times[-1]))
    if (functions := list(functions_in(model))) and all(map(is_live, functions)):
        truncation.detach()
    job = Job(hdf5.text(group, "engine"), truncation, times, bool(hdf5.get(group, "on_grid")))
    density, states = (hdf5.get(group, name, needed=False) for name in ("density", "states"))
    fields |= {
        "model": model,
        "grid": grid,
        "engine": job.engine,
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
        _replay=Replay(model, truncation),
        _components=components,
        _scatter=hdf5.get(group, "scatter"),
        _bounds=hdf5.get(group, "bounds"),
    )


def _solved_again(job: Job, name: str) -> Any:
    value = getattr(renewal.ensemble(job, quiet), name)
    return value() if callable(value) else value


def _density_of(job: Job, components: Array, clicks: Clicks) -> Array:
    later = clicks.t > 0
    counts = np.bincount(clicks.trajectory[later], minlength=len(components))
    record = components, counts, clicks.t[later], outcomes_of(clicks)[later]
    return renewal.mixture_of(job, record, states=False)
