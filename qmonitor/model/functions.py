"""Calling a user's function at many points, whether or not it was written for arrays."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import brief, nested
from .._types import Array


class Snapshot:
    """A function of position and time, at one time."""

    def __init__(self, function: Callable[..., Any], t: float) -> None:
        self.function, self.t = function, t

    def __call__(self, *position: Any) -> Any:
        return self.function(*position, self.t)


def evaluate(name: str, function: Callable[..., Any], *arguments: Array | None) -> Array:
    """The function's finite values at n points.

    Each argument has the shape (n,), or (2, n) for a pair. One call on whole arrays is trusted
    only if single points bear it out: `np.linalg.norm(k)` runs on both, with different meanings.
    """
    n = next(a for a in arguments if a is not None).shape[-1]

    def place(i: int) -> list[Any]:
        return [None if a is None else a[..., i].copy()[()] for a in arguments]

    def where(i: int) -> str:
        at = ", ".join(str(None if a is None else nested(np.asarray(a))) for a in place(i))
        return f"{at}, t={function.t:.10g}" if isinstance(function, Snapshot) else at

    def single(i: int) -> Any:
        try:
            value = function(*place(i))
        except (ArithmeticError, ValueError) as error:
            raise ValueError(f"{name} must be defined at ({where(i)}), but: {error}") from error
        except (TypeError, IndexError) as error:
            raise TypeError(f"{name} could not be called as {name}({where(i)}): {error}") from error
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biufc":
            raise TypeError(f"{name} must return one number, got {brief(value)} at ({where(i)})")
        return np.asarray(value).item()

    if n == 0:
        return np.zeros(0)
    with np.errstate(all="ignore"):
        try:
            whole = np.asarray(function(*(None if a is None else a.copy() for a in arguments)))
            values = np.broadcast_to(whole, n) * 1.0
            spots = np.unique([*np.linspace(0, n - 1, 7).astype(int), np.abs(values).argmax()])
            # One number for all points is either a constant or a sum over the wrong axis.
            spots = spots if whole.ndim else np.unique(np.linspace(0, n - 1, 200).astype(int))
            trusted = np.allclose(values[spots], [single(i) for i in spots], atol=0, equal_nan=True)
        except Exception:
            trusted = False
        if not trusted:
            try:
                each = ([None] * n if a is None else a.T.copy() for a in arguments)
                values = np.array(list(map(function, *each))).reshape(n) * 1.0
            except Exception:  # again, slowly, to say where it fails
                values = np.array([single(i) for i in range(n)]) * 1.0
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(
            f"{name} must be finite, got {values[i]} at ({where(i)}); cap or soften it there"
        )
    return values


def evaluate_real(name: str, function: Callable[..., Any], *arguments: Array | None) -> Array:
    values = evaluate(name, function, *arguments)
    for value in values[values.imag != 0][:1]:
        when = f" at t={function.t:.10g}" if isinstance(function, Snapshot) else ""
        raise ValueError(f"{name} must be real, got the complex value {value:g}{when}")
    return values.real


def evaluate_in_time(name: str, function: Callable[..., Any], points: Array, times: Array) -> Array:
    """(time, point): a real function of position and time, at points (axis, n).

    It is tried on whole arrays, then on all points at each time, and last point by point.
    """
    shape = len(times), points.shape[1]

    def at_once() -> Array:
        values = function(*points[:, None].copy(), times[:, None].copy())
        if np.shape(values)[:-1] != shape[:1]:  # it may have summed over the times
            raise ValueError
        return np.broadcast_to(values, shape) * 1.0

    def time_by_time() -> Array:
        values = np.empty(shape, complex)
        for row, t in zip(values, times.tolist()):
            row[:] = function(*points.copy(), t)
        return values

    for way in (at_once, time_by_time):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            values = way()
            spots = np.linspace(0, values.size - 1, 8).astype(int).tolist()
            spots += [np.abs(values).argmax(), np.abs(values - values[0]).argmax()]
            rows, columns = np.unravel_index(spots, shape)
            singles = [function(*points[:, j], times[i].item()) for i, j in zip(rows, columns)]
            gaps, sizes = np.abs(values[rows, columns] - singles), np.abs(singles)
            real = np.isrealobj(values) or not values.imag.any()
            if real and np.isfinite(values).all() and np.all(gaps <= 1e-5 * sizes):
                return values.real
    return np.array([evaluate_real(name, Snapshot(function, t), *points) for t in times.tolist()])


def each_time(
    name: str, function: Callable[[float], Any], times: Array, shapes: list[Any], form: str
) -> Array:
    """(time, ...): the finite values of a function of time, which have one of the shapes."""

    def single(t: float) -> Array:
        try:
            value = function(t)
        except (ArithmeticError, ValueError, LookupError) as error:
            raise ValueError(f"{name} must be defined at t={t:.10g}, but: {error}") from error
        except TypeError as error:
            raise TypeError(f"{name} could not be called as {name}(t={t:.10g}): {error}") from error
        with contextlib.suppress(ValueError):
            if (array := np.array(value)).shape in shapes and array.dtype.kind in "biuf":
                shapes[:] = [array.shape]
                return array
        raise TypeError(f"{name} must return {form}, got {brief(value)} at t={t:.10g}")

    values, shapes = np.array(None), list(shapes)
    with np.errstate(all="ignore"):
        with contextlib.suppress(Exception):
            values = np.array(list(map(function, times.tolist())))
        if values.shape[1:] not in shapes or values.dtype.kind not in "biuf":
            values = np.array([single(t) for t in times.tolist()])  # slowly, to say where it fails
    for i in np.flatnonzero(~np.isfinite(values).reshape(len(times), -1).all(axis=1))[:1]:
        raise ValueError(
            f"{name} must be finite, got {nested(np.asarray(values[i]))} at t={times[i]:.10g}; cap "
            "it there"
        )
    return values.astype(float)


def on_mesh(name: str, function: Callable[..., Any], axes: list[Array], real: bool = True) -> Array:
    """A function of position, on the product of the axes."""
    mesh = np.meshgrid(*axes, indexing="ij")
    values = (evaluate_real if real else evaluate)(name, function, *(m.ravel() for m in mesh))
    return values.reshape(mesh[0].shape)


def as_points(rows: Array) -> Array:
    """Rows (n, dimension) in the form that `evaluate` passes on: numbers in 1D, pairs in 2D."""
    return rows[:, 0] if rows.shape[1] == 1 else rows.T


def as_arguments(outcomes: Array) -> tuple[Array, Array | None]:
    """Outcomes (n, x or k, axis) as the x and k of a user's function. Filters read no k."""
    return as_points(outcomes[:, 0]), as_points(outcomes[:, 1]) if outcomes.shape[1] == 2 else None


def function_name(function: Callable[..., Any]) -> str:
    return str(getattr(function, "__name__", type(function).__name__))
