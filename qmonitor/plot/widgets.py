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
from ..builder.edges import choose_grid
from ..builder.operators import Operators
from ..builder.problem import Problem
from ..builder.truncation import Truncation
from ..engines import renewal
from ..engines.renewal.closed_form.poisson import ClosedForm
from ..model import Gaussian, Harmonic, Lattice, Model
from ..solve import mcsolve, mesolve
from .curves import draw_curve, hide_noise
from .densities import trajectory
from .style import BLUE, ORANGE, label, legend_above

_T_MAX = 2.0
_NTRAJ = 500
_PATIENCE = 4.0  # seconds, by the estimate


def explorer(gamma: float = 1, spacing: float = 5, k: float = 5, omega: float = 0) -> Any:
    """Sliders for a packet on a lattice: one trajectory, and the sampled means against the exact.

    It needs ipywidgets. A setting that would take more than a few seconds shows a message instead.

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


def _seconds(model: Model) -> float:
    """A rough cost, from the size of the grid and the number of detectors on it."""
    problem = Problem(model)
    operators = Operators(Truncation(problem, choose_grid(problem, _T_MAX), _T_MAX))
    size, sites = operators.size, operators.places.prod()
    if ClosedForm.serves(problem):
        return 6e-4 * size
    if renewal.needs_grid(problem):
        return 1.2e-4 * size * sites + 1e-8 * size**3
    return 3e-6 * size * sites + 1e-8 * size**3


def _picture(model: Model, seed: int) -> bytes:
    if (seconds := _seconds(model)) > _PATIENCE:
        raise TooLargeError(
            "This setting is too heavy for a slider: the particle heats up and spreads far, and it "
            f"could take {seconds:,.0f} s. Lower γ or widen the spacing."
        )
    times, fast = np.linspace(0, _T_MAX, 31), dict[str, Any](engine="renewal", progress=False)
    exact, sample = (
        mesolve(model, times, **fast),
        mcsolve(model, times, _NTRAJ, seed=seed, workers=1, **fast),
    )

    figure = Figure(figsize=(10, 4.2))
    left = figure.add_axes((0.06, 0.12, 0.36, 0.79))
    trajectory(sample.trajectory(0, np.linspace(0, _T_MAX, 120)), ax=left)
    left.set_title("one trajectory", loc="left", fontsize="medium")
    for i, name in enumerate(["mean_x", "mean_k", "std_x", "rate"]):
        ax = figure.add_axes((0.55 + 0.255 * (i % 2), 0.56 - 0.44 * (i // 2), 0.185, 0.35))
        draw_curve(ax, exact, name, BLUE, "-", "exact")
        draw_curve(ax, sample, name, ORANGE, "", f"mean of {_NTRAJ} trajectories")
        ax.set(xlabel="time" * (i > 1), ylabel=label(name))
        hide_noise(ax)
        ax.locator_params(nbins=3)
        if i == 0:
            legend_above(ax)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    return buffer.getvalue()
