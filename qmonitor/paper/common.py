"""What the figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

import qmonitor as qm

FAST: dict[str, Any] = {"engine": "renewal", "progress": False}
COLORS = qm.plot.COLORS
BLUE, ORANGE = COLORS[:2]


def exponent(x: Any, y: Any) -> tuple[str, Any]:
    """The power law that fits best on logarithmic axes: its exponent, and its values at x."""
    usable = np.isfinite(y) & (np.asarray(y) > 0)
    if usable.sum() < 2:
        return "?", np.full(len(x), np.nan)
    line = stats.linregress(np.log(x)[usable], np.log(np.asarray(y)[usable]))
    error = rf" \pm {line.stderr:.2f}" if line.stderr >= 0.005 else ""
    return f"{line.slope:.2f}{error}", np.exp(line.intercept) * np.asarray(x) ** line.slope


def legend(ax: Axes, columns: int = 3) -> None:
    """Above the axes, where it hides nothing."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    ax.legend(ncols=columns, frameon=False, fontsize="small", columnspacing=1, **place)
