"""Potentials with a name. Any function of position serves as well."""

from dataclasses import dataclass
from typing import Any

from .. import _checks as check


@dataclass(frozen=True)
class Harmonic:
    r"""The trap $V = \omega^2 x^2 / 2$, or $\omega^2 (x^2 + y^2) / 2$ in two dimensions.

    Args:
        omega: The angular frequency, 0 or more.
    """

    omega: float = 1.0

    def __post_init__(self) -> None:
        check.assign(self, omega=check.non_negative("omega", self.omega))

    def __call__(self, *position: Any) -> Any:
        return self.omega**2 * sum(x**2 for x in position) / 2
