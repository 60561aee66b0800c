"""The number of recorded clicks, from one density matrix ρₙ for each number n."""

from typing import Any

import numpy as np

from ..._types import Array
from ...builder.operators import Operators, transformed
from ...builder.recording import Recording
from ...builder.spaces import Place
from ...channels.collapse import rotated
from ..growth import Growth, Watch
from ..job import Job, Progress
from .stepping import COPIES, steps

_RARE = 1e-2  # of the accuracy: the chance of a number beyond those that are followed
_MORE = 3  # numbers that are added or dropped at once, since each change restarts the stepper


class Hierarchy(Growth):
    """dρₙ/dt = Lρₙ − Jρₙ + Jρₙ₋₁. Their sum is the ensemble, which chooses the space.

    The stack begins at n = `lowest`, and its top keeps all that reaches it.
    """

    def __init__(self, job: Job, slope: bool, progress: Progress) -> None:
        super().__init__(job.spaces(shared=False, slope=slope), self._advance, COPIES, progress)
        self.job, self.recording, self.lowest = job, Recording(job.problem), 0
        self._rare = _RARE * job.problem.accuracy
        self.rows: list[Array] = []
        self._chances: list[tuple[int, Array]] = []

    def solve(self) -> tuple[Array, Array]:
        """The probabilities (time, n), and the ensemble's rows."""
        self.place, rho = self.spaces.hold_start(self.require)
        self.stack = rho[None] / rho.trace().real
        self._extend()
        self.follow(self.place, rho, 0.0, self.job.watched)
        chances = np.zeros((len(self.rows), self.lowest + len(self.stack)))
        for row, (lowest, own) in zip(chances, self._chances):
            row[lowest : lowest + len(own)] = own / own.sum()
        return chances[self.job.reported], np.array(self.rows)

    def seen(self, t: float, rho: Array, row: Array, rates: Array) -> None:
        if t > self.begin:
            self.stack = self._offered
        if t == self.job.watched[len(self.rows)]:
            self.rows.append(row)
            self._chances.append((self.lowest, _traces(self.stack)))

    def move(self, larger: Place) -> None:
        matrices = self.spaces.carrying(self.place, larger)
        self.stack = np.array([transformed(matrices, rho) for rho in self.stack])
        super().move(larger)

    def _extend(self) -> None:
        more = max(_MORE, len(self.stack) // 4)
        self.copies = COPIES * (len(self.stack) + more)
        self.require(self.spaces.operators(self.place))
        self.stack = np.pad(self.stack, [(0, more), (0, 0), (0, 0)])

    def _advance(
        self, operators: Operators, rho: Array, times: Array, watch: Watch, tick: Progress
    ) -> None:
        efficiency, shape = self.recording.efficiency_of(operators.sites), (-1, *rho.shape)
        self.stack = self.stack / _traces(self.stack).sum()

        def change(equations: Any, phases: Array, flat: Array) -> Array:
            return equations.counted(flat.reshape(shape), phases, efficiency, closed=True)[
                0
            ].ravel()

        while len(times) > 1:
            for t, phases, flat in steps(operators, change, self.stack.ravel(), times, tick):
                self._offered = rotated(flat.reshape(shape), phases)
                chances = _traces(self._offered)
                if chances[-1] > self._rare:
                    self._extend()
                    break
                watch(t, self._offered.sum(axis=0))
                times = times[1:]
                if np.abs(chances[:_MORE]).sum() < self._rare:
                    self.stack[_MORE] += self.stack[:_MORE].sum(axis=0)
                    self.stack, self.lowest = self.stack[_MORE:], self.lowest + _MORE
                    break


def _traces(stack: Array) -> Array:
    return np.trace(stack, axis1=1, axis2=2).real
