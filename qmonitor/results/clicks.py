"""The record of clicks: all that an experiment would see."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from .._display import Table
from .._files import as_path, write_atomically
from .._limits import require_memory
from .._types import Array
from ..channels.outcomes import distinct, outcome_names
from .counting import Counting
from .frames import frame
from .frozen import Frozen, freeze
from .readout import Readout

_NO_CHANCE = 10  # clicks: two records that begin with so many alike are one


@dataclass(frozen=True, eq=False, repr=False)
class Clicks(Frozen):
    """Clicks, sorted by trajectory and then by time. The constructor sorts them.

    `a + b` joins two records, and numbers the trajectories of b after those of a.

    Attributes:
        trajectory: The number of each click's trajectory, counted from 0.
        t: Its time.
        x: Its detector's position; n × 2 in two dimensions.
        k: Its detector's momentum, likewise. None for filters.
        ntraj: The number of trajectories, those with no click included. None if unknown.
        t_max: How long each was watched. None if unknown.
    """

    trajectory: Array
    t: Array
    x: Array
    k: Array | None = None
    ntraj: int | None = None
    t_max: float | None = None

    def __post_init__(self) -> None:
        arrays = {"trajectory": self.trajectory, "t": self.t, "x": self.x}
        arrays |= {} if self.k is None else {"k": self.k}
        arrays = {name: check.reals(name, value) for name, value in arrays.items()}
        number, t, x = arrays["trajectory"], arrays["t"], arrays["x"]
        flat = (t.size,)
        if not (
            t.shape == number.shape == flat
            and x.shape in [flat, (*flat, 2)]
            and arrays.get("k", x).shape == x.shape
        ):
            shapes = ", ".join(f"{name} {value.shape}" for name, value in arrays.items())
            raise ValueError(f"the arrays must have one entry for each click, got shapes {shapes}")
        for value in number[(number < 0) | (number != np.floor(number)) | (number > 2**53)][:1]:
            raise ValueError(f"trajectory must hold whole numbers from 0 up, got {value:g}")
        check.non_negative("t", t.min(initial=0))
        if self.ntraj is not None:
            check.assign(self, ntraj=check.integer("ntraj", self.ntraj, least=1))
            if number.max(initial=0) >= self.ntraj:
                raise ValueError(
                    f"ntraj must exceed every trajectory's number, counted from 0, got "
                    f"ntraj={self.ntraj} and a click in trajectory {number.max():.0f}"
                )
        if self.t_max is not None:
            check.assign(self, t_max=check.non_negative("t_max", self.t_max))
            if t.max(initial=0) > self.t_max:
                raise ValueError(
                    f"t_max must not come before a click, got t_max={self.t_max:g} and a click at "
                    f"t={t.max():g}"
                )
        arrays["trajectory"] = number.astype(np.int64)
        steps = np.diff(number)
        if np.any((steps < 0) | ((steps == 0) & (np.diff(t) < 0))):
            order = np.lexsort((t, number))
            arrays = {name: value[order] for name, value in arrays.items()}
        check.assign(self, **{name: freeze(value) for name, value in arrays.items()})

    def __len__(self) -> int:
        return len(self.t)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Clicks) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in self.__dataclass_fields__
        )

    def __add__(self, other: Any) -> "Clicks":
        if not isinstance(other, Clicks):
            return NotImplemented
        kinds = [outcome_names(outcomes_of(record, slice(0))) for record in (self, other)]
        if kinds[0] != kinds[1]:
            raise ValueError(
                f"a and b must have the same columns, got {kinds[0]} and {kinds[1]}; they are "
                "records of different detectors"
            )
        if (t_max := extent_of(self, "a sum")[1]) != extent_of(other, "a sum")[1]:
            raise ValueError(
                f"a and b must have the same t_max, got {t_max:g} and {other.t_max:g}; cut the "
                "longer one's clicks, and pass the shorter t_max to Clicks"
            )
        # Runs from one seed begin alike. Times that a clock has rounded may agree by chance.
        count = min(len(self), len(other))
        if np.any(self.t[:count] != np.round(self.t[:count], 6)) or count >= _NO_CHANCE:
            pairs = (self.t, other.t), (self.trajectory, other.trajectory), (self.x, other.x)
            if all(np.array_equal(a[:count], b[:count]) for a, b in pairs):
                raise ValueError(
                    f"a and b must not share trajectories, but their first {count:,} clicks are "
                    "the same; give each run its own seed"
                )
        return joined(self, other)

    def __radd__(self, other: Any) -> "Clicks":
        return self if isinstance(other, int) and not other else NotImplemented  # for sum()

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each click: `trajectory`, `t`, `x`, `k` (in 2D `x`, `y`,
        `kx`, `ky`). Its `attrs` hold `ntraj` and `t_max`."""
        names = outcome_names(outcomes := outcomes_of(self))
        columns = dict(zip(names, outcomes.reshape(-1, len(names)).T))
        table = frame({"trajectory": self.trajectory, "t": self.t} | columns)
        table.attrs |= {"ntraj": self.ntraj, "t_max": self.t_max}
        return table

    def readout(self, bin_width: float) -> Readout:
        """The clicks, counted in bins of time. Clicks at t = 0 are a start, and do not count.

        Args:
            bin_width: The width of a bin. The last one ends at `t_max`, and may be narrower.
        """
        width = check.positive("bin_width", bin_width)
        ntraj, t_max = extent_of(self, "a readout")
        if not t_max:
            raise ValueError("t_max must be greater than 0 for a readout, got 0")
        bins = max(1, int(np.ceil(t_max / width - 1e-9)))
        later = self.t > 0
        sites, site = distinct(outcomes_of(self)[later])
        require_memory(
            24.0 * bins * (len(sites) + 2),
            f"A readout of {bins:,} bins at {len(sites):,} sites",
            "Raise bin_width.",
        )
        edges = np.append(width * np.arange(bins), t_max)
        cell = np.minimum(self.t[later] // width, bins - 1).astype(int) * len(sites) + site
        counts = np.bincount(cell, minlength=bins * len(sites)).reshape(bins, len(sites))
        return Readout(
            (edges[1:] + edges[:-1]) / 2, sites, counts / np.diff(edges)[:, None] / ntraj
        )

    def counting(self, times: Any) -> Counting:
        """How many clicks the trajectories have made by each time. Those at t = 0 do not count.

        Args:
            times: Increasing, and none after `t_max`.
        """
        times, (ntraj, t_max) = check.times(times), extent_of(self, "counting")
        require_within(times, t_max)
        later = self.t > 0
        number, moment = self.trajectory[later], times.searchsorted(self.t[later])
        rank = np.arange(len(number)) - number.searchsorted(number)  # in its own trajectory
        most = int(rank[moment < len(times)].max(initial=-1)) + 1
        require_memory(
            40.0 * len(times) * most,
            f"Counting to {most:,} at {len(times):,} times",
            "Take fewer times.",
        )
        cells = (moment * most + rank)[moment < len(times)]
        more = np.bincount(cells, minlength=len(times) * most).reshape(len(times), most).cumsum(0)
        return Counting(times, -np.diff(more, prepend=ntraj, append=0) / ntraj + 0.0, ntraj)

    def velocities(self, start: Any = None) -> Array:
        """For each click, Δx/Δt since the click before it in its trajectory.

        Two clicks can come arbitrarily close together, so these have no finite variance.

        Args:
            start: The position at t = 0, from which first clicks are measured, as in the paper.
                Without it they get NaN.

        Returns:
            An array shaped like `x`. It is NaN where no time has passed.
        """
        first = np.diff(self.trajectory, prepend=-1) != 0
        before, since = np.roll(self.x, 1, axis=0), self.t - np.where(first, 0, np.roll(self.t, 1))
        if start is not None and np.shape(check.point("start", start)) != self.x.shape[1:]:
            raise ValueError(f"start must have the dimension of the clicks, got {start}")
        before[first] = np.nan if start is None else start
        return ((self.x - before).T / np.where(since > 0, since, np.nan)).T

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the columns `trajectory,t,x,k` (in 2D `x,y,kx,ky`), with every digit.

        Two more columns repeat `ntraj` and `t_max`, so that they outlast a trip through a
        spreadsheet or pandas. A record with no click is one row that holds only those.
        """
        known = {n: v for n, v in (("ntraj", self.ntraj), ("t_max", self.t_max)) if v is not None}
        names = ["trajectory", "t", *outcome_names(outcomes_of(self, slice(0)))]
        ending = "".join(f",{value!r}" for value in known.values()) + "\n"

        def chunks() -> Iterator[bytes]:
            yield (",".join([*names, *known]) + "\n").encode()
            if known and not len(self):
                yield ("," * (len(names) - 1) + ending).encode()
            for first in range(0, len(self), 100_000):
                part = slice(first, first + 100_000)
                outcomes = outcomes_of(self, part).reshape(-1, len(names) - 2)
                rows = zip(
                    self.trajectory[part].tolist(), self.t[part].tolist(), *outcomes.T.tolist()
                )
                yield "".join(",".join(map(repr, row)) + ending for row in rows).encode()

        write_atomically(as_path("path", path), chunks())

    def _table(self) -> Table:
        rows = [
            ["clicks", f"{len(self):,}"],
            ["ntraj", "unknown" if self.ntraj is None else f"{self.ntraj:,}"],
            ["t_max", "unknown" if self.t_max is None else f"{self.t_max:g}"],
        ]
        for name, values in (("x", self.x), ("k", self.k)):
            if values is not None and len(values):
                rows.append([name, f"from {values.min():g} to {values.max():g}"])
        return Table("Clicks", rows)


def recorded(trajectory: Array, t: Array, outcomes: Array, ntraj: int, t_max: float) -> Clicks:
    """A solver's own record. It is in order already, and too large to copy for a check."""
    clicks = object.__new__(Clicks)
    x, *k = np.moveaxis(outcomes[..., 0] if outcomes.shape[2] == 1 else outcomes, 1, 0)
    arrays = {"trajectory": trajectory, "t": t, "x": x, "k": k[0] if k else None}
    check.assign(clicks, **{n: freeze(a) for n, a in arrays.items()}, ntraj=ntraj, t_max=t_max)
    return clicks


def one_of(clicks: Clicks, number: int) -> Clicks:
    """A trajectory's own record."""
    part = slice(*clicks.trajectory.searchsorted([number, number + 1]))
    t_max: Any = clicks.t_max
    return recorded(
        0 * clicks.trajectory[part], clicks.t[part], outcomes_of(clicks, part), 1, t_max
    )


def counted(record: Clicks, true: Clicks) -> str:
    same = record is true or record == true
    return f"{len(record):,}" if same else f"{len(record):,} recorded, {len(true):,} true"


def joined(a: Clicks, b: Clicks) -> Clicks:
    (first, t_max), (second, _) = extent_of(a, "a sum"), extent_of(b, "a sum")
    outcomes = np.concatenate([outcomes_of(a), outcomes_of(b)])
    numbers = np.r_[a.trajectory, b.trajectory + first]
    return recorded(numbers, np.r_[a.t, b.t], outcomes, first + second, t_max)


def outcomes_of(clicks: Clicks, part: slice = slice(None)) -> Array:
    """(click, x or k, axis)."""
    outcomes = np.stack([a[part] for a in (clicks.x, clicks.k) if a is not None], axis=1)
    return outcomes if outcomes.ndim == 3 else outcomes[..., None]


def require_within(times: Array, t_max: float | None) -> None:
    if t_max is not None and times[-1] > t_max * (1 + 1e-12):
        raise ValueError(
            f"times must end by the record's t_max, {t_max:g}, got {times[-1]:g}; nothing is known "
            "of the clicks after it"
        )


def extent_of(clicks: Clicks, purpose: str) -> tuple[int, float]:
    """`ntraj` and `t_max`, which no list of clicks can reveal."""
    if clicks.ntraj is None or clicks.t_max is None:
        missing = [name for name in ("ntraj", "t_max") if getattr(clicks, name) is None]
        given = ", ".join(f"{name}=..." for name in missing)
        raise ValueError(
            f"{' and '.join(missing)} must be known for {purpose}: trajectories with no click, and "
            f"the wait after the last one, count too. Pass {given} to read_clicks or Clicks"
        )
    return clicks.ntraj, clicks.t_max
