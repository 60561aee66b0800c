"""A trajectory as a film."""

import base64
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FFMpegBase, FuncAnimation, ImageMagickBase, PillowWriter, writers
from matplotlib.axes import Axes
from PIL import Image

from .. import _checks as check
from ..results import Reconstruction, Trajectory
from .densities import draw_plane, occupied
from .style import BLUE, CLICK, GREY, colorbar, one_axes

_MOST_FRAMES = 300


class Animation(FuncAnimation):
    """A Matplotlib animation that plays in a notebook, and saves a GIF with no outside program."""

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        """Write the film. A name that ends in .gif needs only Pillow, which Matplotlib brings."""
        if writer is None and Path(filename).suffix.lower() == ".gif":
            writer = "pillow"
        _require_writer(filename, plt.rcParams["animation.writer"] if writer is None else writer)
        super().save(filename, writer, *args, **options)

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            self.save(Path(folder, "film.gif"), dpi=72)
            film = base64.b64encode(Path(folder, "film.gif").read_bytes()).decode()
        return f'<img alt="An animated trajectory" src="data:image/gif;base64,{film}">'


def _require_writer(filename: Any, writer: Any) -> None:
    """Matplotlib falls back on Pillow, which looks at the format only after the last frame."""
    remedy = "install ffmpeg and use it as the writer, or save a .gif with the default writer"
    program: Any = writer
    if isinstance(writer, FFMpegBase | ImageMagickBase) and not program.isAvailable():
        raise FileNotFoundError(
            f"writer must be installed, but {program.bin_path()} is not; {remedy}"
        )
    missing = isinstance(writer, str) and not writers.is_available(writer)
    if missing or writer == "pillow" or type(writer) is PillowWriter:
        kind = Image.registered_extensions().get(Path(filename).suffix.lower())
        if kind not in Image.SAVE_ALL:
            why = f"the writer {writer!r} is missing" if missing else "it is the writer"
            raise ValueError(
                f"filename must be of a kind that Pillow animates, since {why}, got "
                f"{Path(filename).name!r}; {remedy}"
            )


def animate(trajectory: Trajectory, *, fps: float = 15, ax: Axes | None = None) -> Animation:
    """The density of a trajectory as time goes on, with the clicks so far.

    Args:
        trajectory: What `result.trajectory(i)` or `reconstruct` returns. Each of its times is a
            frame; beyond 300, they are thinned out.
        fps: Frames a second.
        ax: The Axes to draw in.

    Returns:
        An animation. Leave it as a cell's last line to play it, or call its `save("film.gif")`.
    """
    check.instance(
        "trajectory",
        trajectory,
        Trajectory | Reconstruction,
        "what result.trajectory(i) or reconstruct returns",
    )
    interval, flat = 1000 / check.positive("fps", fps), trajectory.model.dimension == 1
    axes = one_axes(ax, (6, 3.2) if flat else (5.2, 4.2))
    show = (_line if flat else _plane)(axes, trajectory)
    clicks, times = trajectory.clicks, trajectory.times
    points = np.c_[clicks.x, np.zeros(len(clicks))][:, :2]
    (past,) = axes.plot([], [], ".-", color=GREY, linewidth=0 if flat else 0.8)
    (latest,) = axes.plot([], [], **CLICK)
    latest.set_markersize(9)

    def frame(i: int) -> list[Any]:
        count = int(clicks.t.searchsorted(times[i], side="right"))
        show(i)
        past.set_data(points[:count].T)
        latest.set_data(points[max(count - 1, 0) : count].T)
        axes.set_title(f"t = {times[i]:.2f}, clicks: {count}", loc="left")
        return []

    frame(0)
    figure: Any = axes.figure.figure
    frames = range(0, len(times), -(-len(times) // _MOST_FRAMES))
    if ax is None:
        figure.canvas.draw()
        figure.set_layout_engine("none")  # or the axes would shift with the title
        plt.close(figure)  # or a notebook would show a still as well
    return Animation(figure, frame, frames, interval=interval)


def _line(ax: Axes, trajectory: Trajectory) -> Callable[[int], Any]:
    density, x = trajectory.density, trajectory.grid.x
    (line,) = ax.plot(x, density[0], color=BLUE)
    top = 1.05 * density.max()
    ax.set(xlabel="$x$", ylabel="probability density", ylim=(-0.05 * top, top))
    ax.set_xlim(occupied(x, density.max(axis=0)))
    return lambda i: line.set_ydata(density[i])


def _plane(ax: Axes, trajectory: Trajectory) -> Callable[[int], Any]:
    density, (x, y) = trajectory.density, trajectory.grid.x
    image = draw_plane(ax, trajectory.grid.x, density[0], density.max())
    colorbar(image, "probability density")
    ax.set(xlim=occupied(x, density.max(axis=(0, 2))), ylim=occupied(y, density.max(axis=(0, 1))))
    return lambda i: image.set_data(density[i].T)
