"""Drawing chains of clicks from the kernel tables, which grow as the chains need them."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from ...._limits import memory_budget
from ...._types import Array
from ...job import Batch, generator
from . import loops
from .kernels import Kernels, Piece
from .loops import CELLS, END, MISSING
from .piecewise import COEFFICIENTS, ORDER, interpolation

# Within a piece, cubics on equal cells make a look-up cheap.
_POINTS = np.array([0, 0.25, 0.75, 1])
_TO_POINTS = interpolation((2 * (np.arange(CELLS)[:, None] + _POINTS) / CELLS - 1).ravel())
_TO_CUBIC = np.linalg.inv(np.vander(_POINTS, increasing=True))
_TO_POWERS = np.transpose([np.pad(legendre.leg2poly(c), (0, ORDER))[:ORDER] for c in np.eye(ORDER)])
_ORBIT = {1: 5e4, 2: 1e6}  # by dimension: bytes that an unfinished table holds on to


def _grown(array: Array, size: int, fill: int = 0) -> Array:
    if size <= len(array):
        return array
    larger = np.zeros((max(size, 3 * len(array) // 2), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    if fill:
        larger[len(array) :] = fill
    return larger


class Chains:
    """The tables as flat arrays for the compiled loop. Each source's pieces form a linked list."""

    def __init__(self, kernels: Kernels) -> None:
        self.kernels, self.job = kernels, kernels.job
        self.start = self.job.problem.start
        self.width = self.job.columns.rate + 1 if kernels.period else self.job.columns.width
        self._limit = min(8e8 / self.job.problem.dimension**2, memory_budget() / 6)
        self._forget()

    def _forget(self) -> None:
        """Tables come out the same whenever they are made, so they can be dropped at any time."""
        self._tables: dict[int, tuple[Iterator[Piece], int]] = {}
        self._pieces = self._targets = 0
        self.heads = np.zeros(0, np.int64)
        self.spans = np.zeros((0, 2))  # start, length
        self.links = np.zeros((0, 3), np.int64)  # the next piece; the range of its targets
        self.survival = np.zeros((0, CELLS + 1, 4))
        self.rows = np.zeros((0, CELLS, self.width, 4))
        self.targets = np.zeros((0, 2), np.int64)  # source, shift
        self.rates = np.zeros((0, ORDER))

    def _extend(self, source: int) -> None:
        if source not in self._tables:
            states = 0 if self.kernels.period else _ORBIT[self.job.problem.dimension]
            if self.rows.nbytes + self.rates.nbytes + states * len(self._tables) > self._limit:
                self._forget()
            self._tables[source] = (
                self.kernels.table(self.kernels.source(source), self.job.t_max),
                -1,
            )
        table, last = self._tables[source]
        piece = next(table, None)
        number = END if piece is None else self._append(piece)
        self._tables[source] = table, number
        self.heads = _grown(self.heads, source + 1, MISSING)
        if last < 0:
            self.heads[source] = number
        else:
            self.links[last, 0] = number

    def _append(self, piece: Piece) -> int:
        kernel, number, first = piece.kernel, self._pieces, self._targets
        self._pieces, self._targets = number + 1, first + 1 + len(kernel.targets)
        for name in ("spans", "links", "survival", "rows"):
            setattr(self, name, _grown(getattr(self, name), self._pieces))
        self.targets, self.rates = (_grown(a, self._targets) for a in (self.targets, self.rates))

        survival = (_TO_POINTS @ kernel.survival).reshape(CELLS, 4)
        floor = 1e-12 * kernel.survival.max() + 1e-300
        rows = (_TO_POINTS @ kernel.rows).reshape(CELLS, 4, -1) / np.maximum(survival, floor)[
            ..., None
        ]
        if not len(kernel.targets):  # with no detector, rounding must not make a click
            survival = np.ones_like(survival)
        self.spans[number] = piece.start, piece.length
        self.links[number] = MISSING, first, self._targets
        self.survival[number, :CELLS] = survival @ _TO_CUBIC.T
        self.survival[number, CELLS, 0] = survival[-1, -1]
        self.rows[number] = (_TO_CUBIC @ rows).mT
        rates = np.c_[kernel.rates.sum(axis=1), kernel.rates]  # the total comes first
        self.rates[first : self._targets] = (_TO_POWERS @ (COEFFICIENTS @ rates)).T
        self.targets[first + 1 : self._targets] = np.c_[kernel.targets, kernel.shifts]
        return number

    def run(self, seed: int, first: int, stop: int) -> Batch:
        job, count = self.job, stop - first
        components = self.start.draw(generator(seed, first, 0).random(count))
        starts = np.stack(self.kernels.starts, axis=1)[components]
        random = generator(seed, first, 1)
        totals = np.zeros((len(job.watched), self.width, 3))
        counts = np.zeros(count, np.int64)
        t, sites = np.zeros(4 * count), np.zeros((4 * count, 2), np.int64)
        cursor, clock = np.array([0, MISSING, 0, 0, 0]), np.array([0.0, -1.0])
        walk = loops.chain_walker(0 if job.columns.e_ops else self.width, 2 * job.problem.dimension)
        while cursor[0] < count:
            tables = self.heads, self.spans, self.links, self.survival, self.rows.ravel()
            lacking = walk(
                random, starts, job.watched, self.kernels.period, *tables, self.targets, self.rates,
                cursor, clock, totals.ravel(), counts, t, sites,
            )  # fmt: skip
            if lacking != MISSING:
                self._extend(lacking)
            t, sites = _grown(t, cursor[4] + 1), _grown(sites, cursor[4] + 1)
        t, sites = t[: cursor[4]].copy(), sites[: cursor[4]]
        return Batch(
            totals[..., 0],
            totals[..., 1],
            totals[:, job.columns.first, 2],
            components,
            counts,
            t,
            self.kernels.outcomes(sites[:, 0], sites[:, 1]),
            self.kernels.extent,
        )
