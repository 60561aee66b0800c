"""Figures 6 to 8: the first click, the stroboscopic steps, and the delay."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import qmonitor as qm

from .common import BLUE, COLORS, FAST, ORANGE, legend


def figure6(
    spacing: float = 5,
    gamma: float = 1,
    v: float = 5,
    t_max: float = 5,
    ntraj: int = 100_000,
    bin_width: float = 0.02,
    seed: int = 1,
) -> Figure:
    """The time of the first click, by detector: sampled and exact. Inset: the intensities."""
    model = qm.Model(qm.Lattice(spacing, gamma), qm.Gaussian(0, v))
    edges = np.arange(0, t_max + bin_width / 2, bin_width)
    exact = qm.first_click(model, edges)
    clicks = qm.mcsolve(model, edges[-1:], ntraj, seed=seed, **FAST).clicks
    first = np.unique(clicks.trajectory, return_index=True)[1]
    t, x = clicks.t[first], clicks.x[first]

    figure, ax = plt.subplots(figsize=(8.5, 5), layout="constrained")
    inset = ax.inset_axes((0.48, 0.52, 0.49, 0.45))
    for m, color in enumerate(COLORS[:6]):
        counts = np.histogram(t[x == m * spacing], edges)[0] / (ntraj * bin_width)
        ax.stairs(counts, edges, fill=True, color=color, alpha=0.7, label=f"detector {m}")
        column = exact.sites[:, 0] == m * spacing
        inset.plot(edges, exact.site_intensity[:, column].sum(axis=1), color=color)
    ax.stairs(
        np.histogram(t, edges)[0] / (ntraj * bin_width), edges, color="grey", label="all, sampled"
    )
    ax.plot(edges, exact.pdf, "k:", label="all, exact")
    ax.set(xlabel="time of the first click", ylabel="probability density", xlim=(0, t_max))
    inset.plot(edges, exact.intensity, "k--", linewidth=1)
    inset.set(xlabel="time", ylabel="rate given no click")
    legend(ax, 4)
    return figure


def figure7(
    distance: float = 5,
    gamma: float = 1,
    v: float = 5,
    t_max: float = 1.4,
    ntraj: int = 100_000,
    bin_width: float = 0.02,
    seed: int = 1,
) -> Figure:
    """Two detectors: the mean position of the clicks is a step. Below, how often they come."""
    model = qm.Model(qm.Detectors([(0, v), (distance, v)], gamma), qm.Gaussian(0, v))
    sampled = qm.mcsolve(model, [t_max], ntraj, seed=seed, **FAST).clicks.readout(bin_width)
    exact = qm.mesolve(model, sampled.times, **FAST).readout
    figure, (top, bottom) = plt.subplots(2, figsize=(7, 5.6), sharex=True, layout="constrained")
    top.plot(exact.times, v * exact.times, ":", color="grey", label="classical")
    qm.plot.readout(sampled, ax=top, color=ORANGE, marker="o", markersize=4, ls="", label="sampled")
    qm.plot.readout(exact, ax=top, color=BLUE, label="exact")
    bottom.bar(sampled.times, sampled.rate, bin_width, color=ORANGE, alpha=0.6)
    qm.plot.readout(exact, "rate", ax=bottom, color=BLUE)
    top.set_xlabel("")
    return figure


def figure8(
    gammas: Sequence[float] = (0.5, 10, 20, 50),
    spacing: float = 5,
    v: float = 5,
    ntraj: int = 10_000,
    seed: int = 1,
) -> Figure:
    """The delay on one row of detectors. Inset: the last γ, sampled on the whole lattice."""
    times = np.linspace(0, 5, 501)
    figure, ax = plt.subplots(figsize=(8.5, 5.8), layout="constrained")
    for color, gamma in zip(COLORS, gammas):
        model = qm.Model(qm.Lattice(spacing, gamma, k_range=(v, v)), qm.Gaussian(0, v))
        exact, line = qm.mesolve(model, times, **FAST).readout, qm.retardation(model)
        text = rf"$\gamma$ = {gamma:g}: delay {line.delay:.2f}"
        qm.plot.readout(exact, ax=ax, color=color, label=text)
        ax.plot(times, line.velocity * (times - line.delay), "--", color=color, linewidth=0.8)
        alone = qm.escape(qm.Model(qm.Detectors([(0, v)], gamma), qm.Gaussian(0, v)))
        ax.plot(alone.time, 0, "o", color=color)
    ax.plot([], "--", color="grey", label="fitted line")
    ax.plot([], "o", color="grey", label="escape time from one detector")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(xlim=(0, 5), ylim=(-1, 6 * v))
    legend(ax, 3)

    whole = qm.Model(qm.Lattice(spacing, gammas[-1]), qm.Gaussian(0, v))
    sampled = qm.mcsolve(whole, times[-1:], ntraj, seed=seed, **FAST).clicks.readout(0.1)
    inset = ax.inset_axes((0.09, 0.62, 0.34, 0.35))
    inset.plot(sampled.times, sampled.mean["x"], "k.", markersize=3, label="sampled")
    inset.plot(times, exact.mean["x"], color=color, label="exact")
    inset.set(xlabel="time", ylabel="mean $x$")
    inset.legend(frameon=False, fontsize="small", loc="upper left")
    return figure
