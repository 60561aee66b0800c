"""A model, prepared once for a call."""

from functools import cached_property

from ..model import Model
from ..model.model import trap_frequency
from .start import Start, start_of


class Problem:
    """What all below the solvers' door sees in place of the `Model`.

    Each call makes its own, so each sees the user's functions as they are then.
    """

    def __init__(self, model: Model, start: Start | None = None) -> None:
        self.model, self.dimension, self.omega = model, model.dimension, trap_frequency(model)
        self.detectors, self.potential = model.detectors, model.potential
        if start is not None:
            self.start = start

    @cached_property
    def start(self) -> Start:
        """The initial state, resolved into components that call no function of the user's."""
        return start_of(self.model)
