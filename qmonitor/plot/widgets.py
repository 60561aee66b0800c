"""Sliders over the plain plotting functions."""

import html
import io
import time
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import _checks as check
from .._limits import TooLargeError
from .._optional import require
from ..builder.problem import Problem
from ..engines import renewal
from ..model import Gaussian, Harmonic, Lattice, Model
from ..solve import mcsolve, mesolve
from .curves import draw_curve, hide_noise
from .densities import trajectory
from .style import BLUE, ORANGE, label, legend_above

_T_MAX = 2.0
_ACCURACY = 0.03  # about the width of a line
_NTRAJ, _NTRAJ_IN_A_TRAP = 500, 20  # by tables, and by QuTiP
_MOST_CLICKS, _MOST_HOPS = 20, 2  # in a trajectory; and of those, at another detector than the last
_MOST_ACTION = 35  # k² t in a trap, which is about π times the levels that the flight adds


def explorer(gamma: float = 1, spacing: float = 5, k: float = 5, omega: float = 0) -> Any:
    """Sliders for a packet on a lattice: one trajectory, and the sampled means against the exact.

    It needs ipywidgets. The run ends at t = 2, or sooner where the clicks or, in a trap,
    the packet are fast.

    Args:
        gamma: The detectors' rate at first, from 0.1 to 100.
        spacing: Their spacing, from 0.6 to 8.
        k: The packet's momentum, from 0 to 10.
        omega: The trap's frequency, from 0 (none) to 2.

    Returns:
        A widget. Leave it as a cell's last line to show it.
    """
    widgets = require("ipywidgets", "notebooks", "The explorer")

    def slider(name: str, text: str, value: float, low: float, high: float, step: float) -> Any:
        if not low <= check.real(name, value) <= high:
            raise ValueError(f"{name} must be from {low:g} to {high:g} here, got {value:g}")
        shared = {"value": value, "description": text, "step": step, "continuous_update": False}
        shared["style"] = {"description_width": "95px"}
        if name == "gamma":
            return widgets.FloatLogSlider(min=np.log10(low), max=np.log10(high), **shared)
        return widgets.FloatSlider(min=low, max=high, **shared)

    sliders = [
        slider("gamma", "rate γ", gamma, 0.1, 100, 0.1),
        slider("spacing", "spacing D", spacing, 0.6, 8, 0.1),
        slider("k", "momentum k", k, 0, 10, 0.25),
        slider("omega", "trap ω", omega, 0, 2, 0.1),
    ]
    again, status = widgets.Button(description="New trajectory"), widgets.HTML()
    picture = widgets.Image(format="png", layout={"max_width": "100%", "width": "900px"})
    seed = 0

    def redraw(event: Any) -> None:
        nonlocal seed
        seed += event is again
        began, status.value = time.perf_counter(), "Computing…"
        try:
            picture.value = _picture(_model(*(s.value for s in sliders)), seed)
        except (TooLargeError, ValueError) as error:
            picture.layout.visibility, status.value = "hidden", f"<b>{html.escape(str(error))}</b>"
        else:
            picture.layout.visibility = "visible"
            status.value = f"Drawn in {time.perf_counter() - began:.1f} s."

    for control in sliders:
        control.observe(redraw, "value")
    again.on_click(redraw)
    redraw(None)
    rows = [sliders[:2], sliders[2:], [again, status]]
    return widgets.VBox([*map(widgets.HBox, rows), picture])


def _model(gamma: float, spacing: float, k: float, omega: float) -> Model:
    return Model(Lattice(spacing, gamma), Gaussian(0, k), Harmonic(omega) if omega > 1e-9 else None)


def _on_site(spacing: float) -> float:
    """The rate of a packet that sits on a detector, over that detector's own."""
    return float(np.exp(-((spacing * np.arange(-15, 16)) ** 2) / 2).sum() ** 2)


def _picture(model: Model, seed: int) -> bytes:
    """Clicks heat the particle, so the run ends after a few of them have moved it."""
    lattice: Any = model.detectors
    rate = lattice.gamma * lattice._crowding(1)
    hops = lattice.gamma * max(_on_site(lattice.spacing) - 1, 0)
    t_max = min(_T_MAX, _MOST_CLICKS / rate, _MOST_HOPS / max(hops, 1e-9))
    problem = Problem(model, t_max)
    tables = renewal.needs_no_space(problem)
    if not tables:
        t_max = min(t_max, _MOST_ACTION / (1 + problem.start.origin[1, 0] ** 2))
    times, rough = np.linspace(0, t_max, 21), dict[str, Any](accuracy=_ACCURACY, progress=False)
    engine, ntraj = ("renewal", _NTRAJ) if tables else ("qutip", _NTRAJ_IN_A_TRAP)
    exact = mesolve(model, times, engine=engine, **rough)
    sample = mcsolve(model, times, ntraj, seed=seed, workers=1, engine=engine, **rough)

    figure = Figure(figsize=(10, 4.2))
    left = figure.add_axes((0.06, 0.12, 0.36, 0.79))
    trajectory(sample.trajectory(0, np.linspace(0, t_max, 60)), ax=left)
    left.set_title("one trajectory", loc="left", fontsize="medium")
    for i, name in enumerate(["mean_x", "mean_k", "std_x", "rate"]):
        ax = figure.add_axes((0.55 + 0.255 * (i % 2), 0.56 - 0.44 * (i // 2), 0.185, 0.35))
        draw_curve(ax, exact, name, BLUE, "-", "exact")
        draw_curve(ax, sample, name, ORANGE, "", f"mean of {ntraj} trajectories")
        ax.set(xlabel="time" * (i > 1), ylabel=label(name))
        hide_noise(ax)
        ax.locator_params(nbins=3)
        if i == 0:
            legend_above(ax)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    return buffer.getvalue()
