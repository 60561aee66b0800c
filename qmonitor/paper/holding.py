"""Figures 4 and 5: one detector, and two."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import qmonitor as qm

from .common import BLUE, COLORS, ORANGE, exponent, legend


def figure4(distances: Sequence[float] = (1, 1.5, 2), until: float = 16) -> Figure:
    """Two detectors' rates given no click, up to γt = `until`. A huge γ leaves H out."""
    gamma, steps = 1e7, np.linspace(0, until, 200)
    figure, ax = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
    for color, distance in zip(COLORS, distances):
        model = qm.Model(qm.Detectors([(0, 0), (distance, 0)], gamma), qm.Gaussian())
        here, there = qm.first_click(model, steps / gamma).site_intensity.T / gamma
        ax.plot(steps, here, color=color, label=rf"$\lambda_\alpha$, $D$ = {distance:g}")
        ax.plot(steps, there, "--", color=color, label=rf"$\lambda_\beta$, $D$ = {distance:g}")
        c = np.exp(-(distance**2) / 4)
        tau = c * steps[::10] / 2
        exact = (np.cosh(tau) - c * np.sinh(tau)) ** 2 / (np.cosh(2 * tau) - c * np.sinh(2 * tau))
        ax.plot(steps[::10], exact, "k.", markersize=4)
    ax.plot([], "k.", label=r"closed form of $\lambda_\alpha$")
    ax.set(xlabel=r"$\gamma t$", ylabel=r"rate given no click, $\lambda / \gamma$")
    legend(ax, len(distances) + 1)
    return figure


def figure5(
    gammas: Sequence[float] = (1, 2, 3, 5, 7.5, 10, 12.5, 15, 20, 25, 30),
    velocities: Sequence[float] = (1, 1.5, 2, 3, 4, 5, 7, 10),
    v: float = 2,
    gamma: float = 15,
) -> Figure:
    """The time to escape from one detector: against γ at the velocity v, and against v at γ."""

    def escape(gamma: float, v: float) -> tuple[float, float]:
        found = qm.escape(qm.Model(qm.Detectors([(0, v)], gamma), qm.Gaussian(0, v)))
        return found.time, found.last_click

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    for ax, symbol, values, times in [
        (left, r"\gamma", gammas, [escape(g, v) for g in gammas]),
        (right, "v", velocities, [escape(gamma, u) for u in velocities]),
    ]:
        estimate, last = np.transpose(times)
        power, fitted = exponent(values, estimate)
        ax.plot(values, estimate, "o", color=BLUE, label="the paper's estimate")
        ax.plot(values, last, "x", color=ORANGE, label="mean time of the last click")
        ax.plot(values, fitted, "k:", label=rf"fit: ${symbol}^{{{power}}}$")
        legend(ax, 2)
    left.set(xlabel=rf"$\gamma$, at $v$ = {v:g}", ylabel="escape time")
    right.set(
        xlabel=rf"$v$, at $\gamma$ = {gamma:g}", ylabel="escape time", xscale="log", yscale="log"
    )
    return figure
