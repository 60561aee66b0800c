"""Models and grids as HDF5 groups. Only the classes listed here can come out of a file."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import h5py
import numpy as np

from .. import _checks as check
from .. import model as room
from .._types import Array
from ..builder.grid import Grid, box_of
from ..builder.sites import sites_in
from ..model import AfterFirstClick, Filters, Model
from ..model.combined import components
from ..model.functions import as_points, function_name
from ..model.stored import StoredFunction, functions_in, sampled
from . import hdf5

CLASSES = {name: getattr(room, name) for name in room.__all__ if name != "SIGMA"} | {"Grid": Grid}
_SAMPLES = 2048


def write_part(parent: h5py.Group, name: str, part: Any, model: Model, grid: Grid | None) -> None:
    """A model, or anything in it. Functions are sampled over the grid, or else near the start."""

    def write(parent: h5py.Group, name: str, value: Any, owner: Any) -> None:
        if name == "states":
            group = parent.create_group(name)
            for i, state in enumerate(value):
                write(group, str(i), state, owner)
        elif type(value) in CLASSES.values():
            group = parent.create_group(name)
            hdf5.set_text(group, type=type(value).__name__)
            for field in fields(value):
                write(group, field.name, getattr(value, field.name), value)
        elif callable(value):
            if not isinstance(value, StoredFunction):
                points = _points(name, owner, model, grid)
                value = StoredFunction(name, function_name(value), points, sampled(value, points))
            group = parent.create_group(name)
            hdf5.set_text(group, type="function", name=value.name)
            hdf5.put(group, "count", len(value.arguments))
            hdf5.put(group, "arguments", {str(i): a for i, a in enumerate(value.arguments)})
            hdf5.put(group, "values", value.values)
        elif value is None or np.asarray(value).dtype.kind in "iufc":
            hdf5.put(parent, name, value)
        else:
            raise TypeError(
                f"{name} must be one of qmonitor's own classes to be saved, got {value}"
            )

    write(parent, name, part, None)


def _scattered(ranges: Array) -> Array:
    """Points (axis, n) that fill a box evenly, and fall in step with no lattice."""
    steps = np.sqrt([5, 2])[: len(ranges), None]
    points = ranges[:, :1] + np.diff(ranges) * (steps * np.arange(1, _SAMPLES + 1) % 1)
    return points[:, np.argsort(points[0])]


def _points(role: str, owner: Any, model: Model, grid: Grid | None) -> tuple[Array | None, ...]:
    if role == "psi":
        return tuple(_scattered(np.atleast_2d(owner.x_range)))
    box = box_of(grid) if grid and role != "where" else _near_start(model)
    if role == "potential":
        return tuple(_scattered(box[0]))
    detectors = model.detectors
    if callable(detectors.gamma):  # only the places are wanted
        detectors = replace(detectors, gamma=1)
    sites = sites_in(detectors, box, most=200 if model.dimension == 1 else 13)
    labels = sites.labels(sites.active)
    return as_points(labels[:, 0]), None if isinstance(detectors, Filters) else as_points(
        labels[:, 1]
    )


def _near_start(model: Model) -> Array:
    state = model.initial.state if isinstance(model.initial, AfterFirstClick) else model.initial
    parts = [pure for _, pure in components(state)]
    boxes = [
        p._box(8) for p in parts if not any(isinstance(f, StoredFunction) for f in functions_in(p))
    ]
    ends = np.array(boxes or [np.zeros((2, model.dimension, 2))])
    return np.stack([ends[..., 0].min(axis=0) - 6, ends[..., 1].max(axis=0) + 6], axis=-1)


class Reader:
    """Reads parts, with the user's functions put back wherever their values match."""

    def __init__(self, functions: Mapping[str, list[Callable[..., Any]]] | None = None) -> None:
        self.functions = functions or {}
        self.used: list[Callable[..., Any]] = []

    def read(self, parent: h5py.Group, name: str) -> Any:
        if name not in parent or not isinstance(hdf5.child(parent, name), h5py.Group):
            value = hdf5.get(parent, name, needed=False)
            return None if value is None else check.nested(np.asarray(value))
        group = parent[name]
        if name == "states":
            return tuple(self.read(group, str(i)) for i in range(len(group)))
        kind = hdf5.text(group, "type")
        if kind == "function":
            return self._function(name, group)
        if kind not in CLASSES:
            raise ValueError(f"{group.name} has the unknown type {kind!r}")
        values = {field.name: self.read(group, field.name) for field in fields(CLASSES[kind])}
        part = object.__new__(CLASSES[kind])
        check.assign(part, **values)
        lacking = any(isinstance(f, StoredFunction) for f in functions_in(part))
        # These two would call the function to normalise themselves.
        return (
            part
            if lacking and kind in ("Wavefunction", "Superposition")
            else CLASSES[kind](**values)
        )

    def _function(self, role: str, group: h5py.Group) -> Any:
        arguments = hdf5.get(group, "arguments")
        points = tuple(arguments.get(str(i)) for i in range(min(hdf5.get(group, "count"), 2)))
        stored = StoredFunction(role, hdf5.text(group, "name"), points, hdf5.get(group, "values"))
        for function in self.functions.get(role, []):
            if stored == function:
                self.used.append(function)
                return function
        return stored
