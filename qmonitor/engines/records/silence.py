"""The density matrix while the record is silent, though clicks may be missed."""

from typing import Any

import numpy as np

from ..._types import Array
from ...builder.operators import Operators
from ...builder.recording import Recording
from ...channels.collapse import rotated
from ..growth import Watch
from ..job import Progress
from .stepping import steps


class Silence:
    """An `Advance` for dρ/dt = Lρ − Jρ + ρ Tr Jρ, where Jρ = ΣηCρC† holds the recorded clicks.

    `hazards` has ∫ Tr Jρ dt up to each time: minus the logarithm of the silence's chance.
    """

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.hazards: dict[float, float] = {}

    def __call__(
        self, operators: Operators, rho: Array, times: Array, watch: Watch, tick: Progress
    ) -> None:
        efficiency, shape = self.recording.efficiency_of(operators.sites), rho.shape

        def change(equations: Any, phases: Array, flat: Array) -> Array:
            rho = flat[:-1].reshape(shape)
            changes, rate = equations.counted(rho[None], phases, efficiency, closed=False)
            rate /= rho.trace().real
            return np.append(changes[0] + rate * rho, rate)

        before = self.hazards.setdefault(times[0], 0.0)
        for t, phases, flat in steps(operators, change, np.append(rho, 0j), times, tick):
            self.hazards[t] = before + flat[-1].real
            watch(t, rotated(flat[:-1].reshape(shape), phases))
