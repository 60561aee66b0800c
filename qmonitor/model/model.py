"""The model: detectors, an initial state and a potential."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from .. import _checks as check
from .._display import Table
from .detectors import DetectorSet
from .functions import function_name
from .potentials import Harmonic
from .states import SIGMA, State
from .stored import StoredFunction, is_part

if TYPE_CHECKING:
    from ..builder import Grid, System


@dataclass(frozen=True)
class Model:
    r"""A particle, and the detectors that watch it. Units: $\hbar = m = 1$.

    $$\dot\rho = -i[H, \rho] + \sum_\alpha \left(C_\alpha \rho C_\alpha^\dagger
    - \tfrac12 \{C_\alpha^\dagger C_\alpha, \rho\}\right), \qquad H = k^2/2 + V(x)$$

    A model is frozen; `dataclasses.replace` gives a variant.

    Args:
        detectors: A `Lattice`, `Detectors` or `Filters`.
        initial: The state at t = 0. It sets the dimension.
        potential: None, `Harmonic`, or a real function of x (of x and y in two dimensions).
    """

    detectors: DetectorSet
    initial: State
    potential: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        check.instance("detectors", self.detectors, DetectorSet, "a Lattice, Detectors or Filters")
        check.instance("initial", self.initial, State, "a state such as Gaussian(x=0, k=5)")
        potential = self.potential
        if potential is not None and (isinstance(potential, type) or not callable(potential)):
            raise TypeError(
                "potential must be None, Harmonic(omega) or a function of position, "
                f"got {check.brief(potential)}"
            )
        own = self.detectors._dimension
        if own not in (None, self.dimension):
            raise ValueError(
                f"detectors and initial must have the same dimension, got {own}D detectors and a "
                f"{self.dimension}D state; in 2D every position and momentum is a pair"
            )

    @property
    def dimension(self) -> int:
        """1 or 2."""
        return self.initial.dimension

    def build(self, t_max: float, grid: "Grid | None" = None) -> "System":
        """The model as QuTiP operators.

        Args:
            t_max: The last time that the operators must serve.
            grid: A `Grid`. By default the builder picks one.
        """
        from ..builder import build  # the one import that runs against the grain

        return build(self, check.non_negative("t_max", t_max), grid)

    def _rows(self) -> list[list[str]]:
        return [[f.name, describe(getattr(self, f.name))] for f in fields(self)]

    def _table(self) -> Table:
        return Table(f"Model in {self.dimension}D", self._rows())

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def trap_frequency(model: Model) -> float | None:
    """ω of a quadratic potential (0 for none), or None for any other."""
    if model.potential is None:
        return 0.0
    return model.potential.omega if isinstance(model.potential, Harmonic) else None


def parameters(model: Model) -> dict[str, float]:
    """The numbers in a model that a fit can vary."""
    trap = {"omega": model.potential.omega} if isinstance(model.potential, Harmonic) else {}
    return model.detectors._parameters() | trap


def with_parameters(model: Model, values: dict[str, float]) -> Model:
    potential = Harmonic(values["omega"]) if "omega" in values else model.potential
    return Model(model.detectors._with(values), model.initial, potential)


def describe(part: Any) -> str:
    """A part of a model, in one short line."""
    if isinstance(part, float | complex):
        return f"{part if part.imag else part.real:.6g}"
    if isinstance(part, tuple):
        more = [f"and {len(part) - 4} more"] if len(part) > 4 else []
        return f"({', '.join([*map(describe, part[:4]), *more])})"
    if is_part(part) and not isinstance(part, StoredFunction):
        values = {f.name: getattr(part, f.name) for f in fields(part) if f.repr}
        shown = [
            f"{name}={describe(value)}"
            for name, value in values.items()
            if value is not None and (name, value) != ("sigma", SIGMA)
        ]
        return f"{type(part).__name__}({', '.join(shown)})"
    return f"function {function_name(part)}" if callable(part) else str(part)
