"""A click's outcome is its detector's place. Outcomes are arrays (n, x or k, axis)."""

import numpy as np

from .._types import Array


def outcome_names(outcomes: Array) -> list[str]:
    """The names of the columns of outcomes (n, x or k, axis), once flattened."""
    names = [["x"], ["k"]] if outcomes.shape[2] == 1 else [["x", "y"], ["kx", "ky"]]
    return [name for kind in names[: outcomes.shape[1]] for name in kind]


def public_outcomes(outcomes: Array) -> Array:
    """Outcomes (n, x or k, axis) as users see them: with no axis of length one."""
    return outcomes.squeeze(axis=tuple(a for a in (1, 2) if outcomes.shape[a] == 1))


def distinct(outcomes: Array) -> tuple[Array, Array]:
    """The different outcomes, sorted, and for each click the index of its own."""
    code = np.zeros(len(outcomes), np.int64)
    for column in outcomes.reshape(len(outcomes), outcomes.shape[1] * outcomes.shape[2]).T:
        values = np.unique(column)
        code = code * len(values) + np.searchsorted(values, column)
        code = np.searchsorted(np.unique(code), code)
    example = np.zeros(code.max(initial=-1) + 1, int)
    example[code] = np.arange(len(code))
    return outcomes[example], code


def nearest_in(listed: Array, outcomes: Array) -> Array:
    """The index of each outcome among different `listed` ones. It may be off by its rounding."""
    codes, own = np.zeros(len(outcomes), np.int64), np.zeros(len(listed), np.int64)
    for kind, axis in np.ndindex(listed.shape[1:]):
        values, index = np.unique(listed[:, kind, axis], return_inverse=True)
        cuts = (values[1:] + values[:-1]) / 2
        codes = codes * len(values) + cuts.searchsorted(outcomes[:, kind, axis])
        known, own = np.unique(own * len(values) + index, return_inverse=True)
        codes = known.searchsorted(codes)
    return np.argsort(own)[codes]
