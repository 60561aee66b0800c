"""Functions of momentum, where a wall or a jump in V gives the density a tail that never ends.

The density is integrated out to twice the highest classical momentum. The tail beyond is taken as
(a + b/k + c/k²) / kᵖ, with a, b and c from what is still missing of the norm, ⟨k⟩ and ⟨k²⟩. That is
the same as subtracting from the function the quadratic that fits it best out there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._limits import require_memory
from .._types import Array
from ..space.tiles import Tiles, even_panels, gauss_points

_NEAR = 2.0  # times the highest classical momentum
_OCTAVES = 5  # beyond that, over which the quadratic is fitted
_TURN = 32.0  # radians across a panel. Between walls, the density's fastest wave is a strong one


def matrices_with_tails(
    basis: Any, over: Callable[[Array], Tiles], names: list[str]
) -> list[Array]:
    """The functions, as matrices between the levels."""
    top = _NEAR * basis.box[1, 1]
    far = top * 2.0 ** np.arange(_OCTAVES + 1)
    tiles = over(far[-1] * np.array([[-1, 1]]))
    _require_finite(tiles, far, basis.tail, names)
    k, weights = gauss_points(far)
    u, weights = np.r_[-k[::-1], k] / top, np.r_[weights[::-1], weights]
    shapes = u ** -(basis.tail + np.arange(3.0))[:, None]
    wanted = shapes @ np.concatenate([tiles.weights([own]) for own in (-far[::-1], far)])
    fits = np.linalg.solve(shapes * weights @ np.vander(u, 3, True), wanted)
    fits /= top ** np.arange(3)[:, None]

    near = even_panels(np.array([0, top]), np.ptp(basis.panels), _TURN)
    k, weights = gauss_points(near)
    require_memory(
        64.0 * len(k) * len(basis.energies), f"The momentum of {names[0]}", "Loosen the accuracy."
    )
    # The levels are real, so their transforms at −k are the conjugates.
    up, down = (
        tiles.weights([cuts])[::side] - weights[:, None] * np.vander(side * k, 3, True) @ fits
        for side, cuts in [(1, near), (-1, -near[::-1])]
    )
    phi, powers = basis.in_momentum(k), basis.powers_of_k()
    real, imaginary, matrices = phi.real.copy(), phi.imag.copy(), []
    for even, odd, fit in zip((up + down).T, (up - down).T, fits.T):
        mixed = (real.T * odd) @ imaginary
        matrix = (real.T * even) @ real + (imaginary.T * even) @ imaginary + 1j * (mixed - mixed.T)
        matrices.append(matrix + sum(a * power for a, power in zip(fit, powers)))
    return matrices


def _require_finite(tiles: Tiles, far: Array, tail: int, names: list[str]) -> None:
    sizes = np.array([np.abs(tiles.ranges(np.array([[-k, k]]))).max(axis=1) for k in far[-3:]])
    for name, steep in zip(names, (sizes[1:] > 2 ** (tail - 1.5) * sizes[:-1]).all(axis=0)):
        if steep:
            cause = "a wall" if tail == 4 else "a sharp feature of the potential"
            raise ValueError(
                f"{name} must grow no faster than k**{tail - 2}, but it does, and its mean is then "
                f"infinite: {cause} leaves the density a tail of 1/k**{tail}. Cut it off at large k"
            )
