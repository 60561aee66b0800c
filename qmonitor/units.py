"""From a laboratory's numbers to the model's, and back."""

from dataclasses import dataclass

from . import _checks as check
from ._display import Table, Tabular


@dataclass(frozen=True, repr=False)
class Units(Tabular):
    """The SI size of one of the model's units, in which ħ = m = 1.

    Divide a laboratory's value by the unit to get the model's, and multiply to go back.

    Args:
        mass: The particle's mass in kg, such as `87 * scipy.constants.atomic_mass`.
        length: The unit of length in m. About the width of a packet serves best.
    """

    mass: float
    length: float

    def __post_init__(self) -> None:
        for name, unit in (("mass", "kg"), ("length", "m")):
            if not 1e-60 <= (value := check.real(name, getattr(self, name))) <= 1e60:
                raise ValueError(
                    f"{name} must be greater than 0 (from 1e-60 to 1e60), got {value:g}; give it "
                    f"in {unit}"
                )
            check.assign(self, **{name: value})

    @property
    def momentum(self) -> float:
        """ħ / length, in kg m/s."""
        from scipy.constants import hbar

        return hbar / self.length

    @property
    def velocity(self) -> float:
        """momentum / mass, in m/s."""
        return self.momentum / self.mass

    @property
    def time(self) -> float:
        """mass × length² / ħ, in s."""
        return self.length / self.velocity

    @property
    def rate(self) -> float:
        """1 / time, in 1/s: for γ, and for an angular frequency."""
        return 1 / self.time

    @property
    def energy(self) -> float:
        """ħ / time, in J."""
        return self.momentum * self.velocity

    @property
    def temperature(self) -> float:
        """energy / Boltzmann's constant, in K."""
        from scipy.constants import Boltzmann

        return self.energy / Boltzmann

    def _table(self) -> Table:
        names = "mass", "length", "time", "rate", "momentum", "velocity", "energy", "temperature"
        symbols = "kg", "m", "s", "1/s", "kg m/s", "m/s", "J", "K"
        return Table("Units", [[n, f"{getattr(self, n):.6g} {s}"] for n, s in zip(names, symbols)])
