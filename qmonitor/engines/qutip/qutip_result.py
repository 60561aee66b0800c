"""`result.qutip`: what plain QuTiP would have returned for the `System`, not the rotating frame."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import qutip

from ..._types import Array
from ...space.grid import Grid
from ...space.observables import observable
from ..job import Job


@dataclass(frozen=True)
class Observable:
    """An entry of `e_ops`: a function of (t, state), whose matrix is made on first use."""

    name: str
    grid: Grid
    potential: Array = field(compare=False, repr=False)

    @cached_property
    def operator(self) -> qutip.Qobj:
        return observable(self.name, self.grid, self.potential)

    def __call__(self, t: float, state: qutip.Qobj) -> float:
        return qutip.expect(self.operator, state)


def e_ops_of(job: Job) -> dict[str, Observable]:
    names = [*job.columns.coordinates, *job.columns.others]
    return {name: Observable(name, job.grid, job.truncation.potential) for name in names}


def result_of(
    e_ops: dict[str, Observable], times: list[float], means: dict[str, Array], like: Any
) -> qutip.Result:
    """One evolution's means, with the options and statistics of the result that it is `like`."""
    result = qutip.Result(e_ops, like.options, solver=like.solver, stats=like.stats)
    result.times = times
    for name, values in means.items():
        result.e_data[name].extend(values.tolist())
    return result


class McResult(qutip.McResult):
    """QuTiP would sum the states one projector at a time. These are summed by the engine."""

    states: list[qutip.Qobj] | None = None

    @property
    def average_states(self) -> list[qutip.Qobj] | None:
        return self.states

    def merge(self, other: Any, p: float | None = None) -> Any:
        merged = super().merge(other, p)
        if self.states and other.states:
            p = self.num_trajectories / merged.num_trajectories if p is None else p
            merged.states = [p * a + (1 - p) * b for a, b in zip(self.states, other.states)]
        return merged
