"""Calling a user's function at many points, whether or not it was written for arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import brief, nested
from .._types import Array


def evaluate(name: str, function: Callable[..., Any], *arguments: Array | None) -> Array:
    """The function's finite values at n points.

    Each argument has the shape (n,), or (2, n) for a pair. One call on whole arrays is trusted
    only if single points bear it out: `np.linalg.norm(k)` runs on both, with different meanings.
    """
    n = next(a for a in arguments if a is not None).shape[-1]

    def place(i: int) -> list[Any]:
        return [None if a is None else a[..., i].copy()[()] for a in arguments]

    def where(i: int) -> str:
        return ", ".join(str(None if a is None else nested(np.asarray(a))) for a in place(i))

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
        raise ValueError(f"{name} must be real, got the complex value {value:g}")
    return values.real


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
