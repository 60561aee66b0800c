"""Steps of a density matrix's equation, by SciPy's Runge–Kutta method."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.integrate

from ..._types import Array
from ...builder.operators import Operators
from ..job import Progress

COPIES = 22  # of the state, that the method and the derivative hold at once
_TOLERANCE = 0.02  # of the accuracy: the error of a step
_SHORT_RUN = 30  # longest steps. In a longer run the errors add up, so each must be smaller

Change = Callable[[Any, Array, Array], Array]  # (equations, phases, flat state)


def steps(
    operators: Operators, change: Change, state: Array, times: Array, tick: Progress
) -> Iterator[tuple[float, Array, Array]]:
    """Each later time, the phases by which H's frame has turned, and the state in that frame."""
    start, stretch = times[0], operators.stretch(times[0])
    equations, phases = operators.during(stretch), operators.space.phases
    if len(times) < 2:
        return

    def derivative(t: float, flat: Array) -> Array:
        tick(t)
        return change(equations(t), phases(t - start), flat)

    tolerance = _TOLERANCE * operators.problem.strict
    tolerance /= max(1, (times[-1] - start) / operators.passage / _SHORT_RUN)
    solver = scipy.integrate.RK45(
        derivative,
        start,
        state,
        times[-1],
        operators.longest_step(stretch),
        rtol=tolerance,
        atol=tolerance / np.sqrt(state.size),
    )
    for t in times[1:].tolist():
        while solver.t < t:
            solver.step()
        yield t, phases(t - start), solver.y if t == solver.t else solver.dense_output()(t)
