"""The compiled loop that walks chains through the tables. Numba compiles it once, and keeps it."""

import functools
from typing import Any

import numpy as np

from ...._compiled import compiled, inlined
from ...._types import Array
from .piecewise import ORDER

CELLS = 64  # cubics in a piece: they follow its polynomial to about 1e-7
MISSING, END = -1, -2  # in place of a piece's number: not made yet; there is none


@inlined
def _polynomial(powers: Array, row: int, z: float) -> float:
    """Horner's rule, as four chains that the processor can run side by side."""
    z2 = z * z
    z4, a, b, c, d = z2 * z2, 0.0, 0.0, 0.0, 0.0
    for i in range(ORDER - 4, -1, -4):
        a, b = a * z4 + powers[row, i], b * z4 + powers[row, i + 1]
        c, d = c * z4 + powers[row, i + 2], d * z4 + powers[row, i + 3]
    return a + b * z + (c + d * z) * z2


@inlined
def _crossing(survival: Array, piece: int, level: float) -> float:
    """Where in the piece, from 0 to 1, the survival falls to the level."""
    cell, step = 0, CELLS // 2
    while step:
        cell += step * (survival[piece, cell + step, 0] > level)
        step //= 2
    a, b = survival[piece, cell, 0] - level, survival[piece, cell, 1]
    c, d = survival[piece, cell, 2], survival[piece, cell, 3]
    low, high, y = 0.0, 1.0, -a / (b + c + d)
    for _ in range(40):  # Newton's method, kept inside a shrinking bracket
        if not low <= y <= high:
            y = (low + high) / 2
        value = a + y * (b + y * (c + y * d))
        low, high = (y, high) if value > 0 else (low, y)
        change = value / (b + y * (2 * c + 3 * y * d))
        y -= change
        if abs(change) < 1e-4:
            break
    return (cell + (y if 0 <= y <= 1 else low)) / CELLS


@inlined
def _cubic(rows: Array, index: int, y: float) -> float:
    """Flat arrays and unsigned indices spare the arithmetic of shapes and of wrapping around."""
    i, one = np.uint64(4 * index), np.uint64(1)
    return rows[i] + y * rows[i + one] + y * y * (rows[i + one + one] + y * rows[i + np.uint64(3)])


@inlined
def _count(totals: Array, index: int, value: float) -> None:
    i = np.uint64(3 * index)
    totals[i] += value
    totals[i + np.uint64(1)] += value * value


@functools.cache
def chain_walker(fixed: int, coordinates: int) -> Any:
    """The loop for rows of a fixed width, which lets the compiler unroll it; or with 0, of any."""

    def walk(
        random: np.random.Generator, starts: Array, times: Array, period: float,
        heads: Array, spans: Array, links: Array, survival: Array, rows: Array,
        targets: Array, rates: Array,
        cursor: Array, clock: Array, totals: Array, counts: Array, clicks: Array, sites: Array,
    ) -> int:  # fmt: skip
        """Go on from `cursor` and `clock`. Stop when done, when the record is full, or to return
        a source whose table must grow."""
        number, source, shift, moment, filled = (
            cursor[0],
            cursor[1],
            cursor[2],
            cursor[3],
            cursor[4],
        )
        t, level, lacking, t_max = clock[0], clock[1], MISSING, times[-1]
        width = fixed if fixed else len(totals) // (3 * len(times))
        while number < len(starts) and filled < len(clicks):
            if source == MISSING:
                source, shift, moment, t = starts[number, 0], starts[number, 1], 0, 0.0
            if level < 0:
                level = random.random()

            head = piece = heads[source] if source < len(heads) else MISSING
            while piece >= 0 and survival[piece, CELLS, 0] > level:
                if spans[piece, 0] + spans[piece, 1] >= t_max - t or links[piece, 0] == END:
                    break
                piece = links[piece, 0]
            if piece == MISSING:
                lacking = source
                break
            place = 1.0 if survival[piece, CELLS, 0] > level else _crossing(survival, piece, level)
            click = t + spans[piece, 0] + place * spans[piece, 1]
            ends = click >= t_max * (1 - 1e-15)

            x, start, scale = period * shift, spans[head, 0], CELLS / spans[head, 1]
            while moment < len(times) and (ends or times[moment] < click):
                y = (times[np.uint64(moment)] - t - start) * scale
                if y > CELLS and head != piece:
                    head = links[head, 0]
                    start, scale = spans[head, 0], CELLS / spans[head, 1]
                    continue
                cell = min(int(y), CELLS - 1)
                y, at, to = y - cell, (head * CELLS + cell) * width, moment * width
                for q in range(coordinates):
                    first, second = _cubic(rows, at + q, y), _cubic(rows, at + q + coordinates, y)
                    if q == 0:
                        first, second = first + x, second + x * (2 * first + x)
                    _count(totals, to + q, first)
                    _count(totals, to + q + coordinates, second)
                    totals[np.uint64(3 * (to + q) + 2)] += first * second
                for q in range(2 * coordinates, width):
                    _count(totals, to + q, _cubic(rows, at + q, y))
                moment += 1

            level = -1.0
            if ends:
                number, source = number + 1, MISSING
                continue
            total, stop, z = links[piece, 1], links[piece, 2], 2 * place - 1
            left, target = random.random() * _polynomial(rates, total, z), total + 1
            for i in range(total + 1, stop):
                left -= _polynomial(rates, i, z)
                if left < 0:
                    target = i
                    break
            source, shift, t = targets[target, 0], shift + targets[target, 1], click
            clicks[filled], sites[filled, 0], sites[filled, 1] = t, source, shift
            counts[number] += 1
            filled += 1
        cursor[0], cursor[1], cursor[2], cursor[3], cursor[4] = (
            number,
            source,
            shift,
            moment,
            filled,
        )
        clock[0], clock[1] = t, level
        return lacking

    return compiled(walk)
