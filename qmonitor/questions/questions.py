"""All of a run's questions, in the user's order."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array
from ..space.product import Space
from .kinds import Kind


@dataclass(frozen=True, eq=False)
class Questions:
    names: tuple[str, ...] = ()
    kinds: dict[str, Kind] = field(default_factory=dict)  # by their names in `KINDS`

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def order(self) -> list[int]:
        """Where each question stands among those of the kinds."""
        listed = (name for kind in self.kinds.values() for name in kind.names)
        places = {name: i for i, name in enumerate(listed)}
        return [places[name] for name in self.names]

    def ranges(self, box: Array) -> Array:
        """(question, lowest or highest) for states within a box of phase space."""
        each = [kind.ranges(box) for kind in self.kinds.values()]
        return np.concatenate([np.zeros((0, 2)), *each])[self.order]

    def widen(self, box: Array) -> None:
        for kind in self.kinds.values():
            kind.widen(box)

    def detached(self, missing: type[Exception]) -> "Questions":
        return Questions(self.names, {n: kind.detached(missing) for n, kind in self.kinds.items()})

    def fingerprints(self, extents: dict[str, Array] | None = None) -> dict[str, Any]:
        """For each kind: an extent, by default all that is known, and its fingerprint there."""
        extents = extents or {name: kind.extent for name, kind in self.kinds.items()}
        return {
            name: {"extent": extents[name], "values": kind.fingerprint(extents[name])}
            for name, kind in self.kinds.items()
        }

    def match(self, fingerprints: dict[str, Any]) -> bool:
        """Whether questions of the same names, with these fingerprints, are the same questions."""
        if set(fingerprints) != set(self.kinds):
            return False
        own = self.fingerprints({name: theirs["extent"] for name, theirs in fingerprints.items()})
        pairs = ((own[name]["values"], theirs["values"]) for name, theirs in fingerprints.items())
        return all(
            a.shape == b.shape and np.allclose(a, b, rtol=1e-7, atol=1e-7 * min(abs(a).max(), 1))
            for a, b in pairs
        )

    def same_as(self, other: "Questions") -> bool:
        """Whether the two agree wherever both are known."""
        own, theirs = ({n: k.names for n, k in q.kinds.items()} for q in (self, other))
        if (self.names, own) != (other.names, theirs):
            return False
        shared = {}
        for name, kind in self.kinds.items():
            both = np.array([kind.extent, other.kinds[name].extent]).reshape(2, -1, 2)
            shared[name] = np.c_[both[..., 0].max(axis=0), both[..., 1].min(axis=0)]
        return self.match(other.fingerprints(shared))


class Answers:
    """The gauges of all the questions, in one space."""

    def __init__(self, questions: Questions, space: Space) -> None:
        self._gauges = [kind.gauge(space) for kind in questions.kinds.values()]
        self._order = questions.order

    def pure(self, psi: Array, shift: Array | float = 0.0) -> Array:
        """(n, question) for states psi[n, ...], moved by `shift`, (axis,) or (n, axis)."""
        shifts = np.broadcast_to(shift, (len(psi), psi.ndim - 1))
        return np.hstack([gauge.pure(psi, shifts) for gauge in self._gauges])[:, self._order]

    def mixed(self, rho: Array) -> Array:
        return np.concatenate([gauge.mixed(rho) for gauge in self._gauges])[self._order]
