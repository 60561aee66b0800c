"""Pictures of the position density."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from .. import _checks as check
from .._types import Array
from ..results import Clicks, Reconstruction, Result, Trajectory
from .style import CLICK, DARK, DENSITY, MISSED, colorbar, legend_above, one_axes


def occupied(line: Array, weight: Array, faint: float = 2e-3) -> tuple[float, float]:
    """The part of a grid's axis that is worth showing."""
    seen = line[weight >= faint * np.nanmax(weight)]
    margin = 0.06 * np.ptp(seen) + line[1] - line[0]
    return max(seen[0] - margin, line[0]), min(seen[-1] + margin, line[-1])


def nearest(times: Array, t: float | None) -> int:
    """The index of the reported time nearest to t. None is the last."""
    if t is None:
        return len(times) - 1
    t = check.real("t", t)
    if not times[0] - 1e-9 <= t <= times[-1] + 1e-9:
        raise ValueError(f"t must lie from {times[0]:g} to {times[-1]:g}, got {t:g}")
    return int(np.abs(times - t).argmin())


def draw_plane(ax: Axes, lines: Any, values: Array, top: float) -> Any:
    """A density over the plane, smoothly interpolated."""
    sides = [end for x in lines for end in x[[0, -1]] + (x[1] - x[0]) * np.array([-0.5, 0.5])]
    ax.set(xlabel="$x$", ylabel="$y$")
    return ax.imshow(
        values.T,
        DENSITY,
        PowerNorm(0.6, 0, top),
        origin="lower",
        extent=(sides[0], sides[1], sides[2], sides[3]),
        interpolation="lanczos",
        interpolation_stage="data",
    )


def density(result: Any, t: float | None = None, *, ax: Axes | None = None) -> Axes:
    """The position density: against time in one dimension, or at one time.

    Args:
        result: A result of `mesolve`, `mcsolve` or `first_click`, a trajectory or a reconstruction.
        t: Draw the reported time nearest to this. In two dimensions the default is the last.
        ax: The Axes to draw in.
    """
    if not all(hasattr(result, name) for name in ("times", "grid", "model")):
        raise TypeError(f"result must be a result with a density, got {check.brief(result)}")
    return _draw(result, np.nan_to_num(result.density), result.grid.x, ["x", "x", "y"], t, ax)


def momentum_density(result: Any, t: float | None = None, *, ax: Axes | None = None) -> Axes:
    """The momentum density: against time in one dimension, or at one time.

    Args:
        result: A result of `mesolve` or `mcsolve`, a trajectory or a reconstruction.
        t: Draw the reported time nearest to this. In two dimensions the default is the last.
        ax: The Axes to draw in.
    """
    check.instance(
        "result", result, Result | Trajectory | Reconstruction, "a solver's result or a trajectory"
    )
    return _draw(result, result.momentum_density, result.grid.k, ["k", "k_x", "k_y"], t, ax)


def _draw(result: Any, values: Array, x: Any, symbols: list[str], t: Any, ax: Any) -> Axes:
    """`symbols` are those of the line, and of the plane's two axes."""
    i, ax, (line, across, up) = nearest(result.times, t), one_axes(ax), (f"${s}$" for s in symbols)
    if values.ndim == 3:
        colorbar(draw_plane(ax, x, values[i], values[i].max()), "probability density")
        limits = occupied(x[0], values[i].max(axis=1)), occupied(x[1], values[i].max(axis=0))
        ax.set(xlim=limits[0], ylim=limits[1], title=f"$t$ = {result.times[i]:.3g}")
        ax.set(xlabel=across, ylabel=up)
    elif t is not None or len(values) == 1:
        ax.plot(x, values[i], label=f"$t$ = {result.times[i]:.3g}")
        ax.set(xlabel=line, ylabel="probability density", xlim=occupied(x, values.max(axis=0)))
        legend_above(ax)
    else:
        norm = PowerNorm(0.6, 0, values.max())
        mesh = ax.pcolormesh(
            result.times, x, values.T, cmap=DENSITY, norm=norm, shading="gouraud", rasterized=True
        )
        colorbar(mesh, "probability density")
        ax.set(xlabel="time", ylabel=line, ylim=occupied(x, values.max(axis=0)))
    return ax


def trajectory(trajectory: Trajectory, *, ax: Axes | None = None) -> Axes:
    """One trajectory's density, with its clicks. In two dimensions the density is averaged in time.

    Clicks that were missed are hollow, and dark ones are crosses.

    Args:
        trajectory: What `result.trajectory(i)` returns. Finer `times` there make it smoother.
        ax: The Axes to draw in.
    """
    check.instance("trajectory", trajectory, Trajectory, "what result.trajectory(i) returns")
    return draw_path(one_axes(ax), trajectory, trajectory.true_clicks)


def draw_path(ax: Axes, path: Trajectory | Reconstruction, true: Clicks) -> Axes:
    """Its density, under its record and the `true` clicks."""
    if path.model.dimension == 1:
        if len(path.times) < 2:
            raise ValueError("trajectory must have two times or more: pass times to trajectory(i)")
        density(path, ax=ax)
    else:
        values, (x, y) = path.density.mean(axis=0), path.grid.x
        colorbar(draw_plane(ax, (x, y), values, values.max()), "mean probability density")
        ax.set(xlim=occupied(x, values.max(axis=1)), ylim=occupied(y, values.max(axis=0)))
    record = path.clicks
    happened = np.isin(record.t, true.t)
    for clicks, own, text, style in [
        (record, happened, "click", CLICK),
        (true, ~np.isin(true.t, record.t), "missed", MISSED),
        (record, ~happened, "dark", DARK),
    ]:
        t, x = clicks.t[own], clicks.x[own]
        points = np.c_[t, x][(t >= path.times[0]) & (t <= path.times[-1])] if x.ndim == 1 else x
        if len(points) or style is CLICK:
            ax.plot(*points.T, label=text, **style)
        if style is DARK and len(points) and x.ndim == 1:  # they may lie far from the particle
            ax.set_ylim(min(ax.get_ylim()[0], x.min() - 0.5), max(ax.get_ylim()[1], x.max() + 0.5))
    legend_above(ax, right=True)
    return ax
