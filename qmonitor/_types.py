"""Names for the types that every room uses."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Pair: TypeAlias = tuple[float, float]
Point: TypeAlias = float | Pair
Ranges: TypeAlias = Pair | tuple[Pair, Pair]
