"""Detector labels. Inside the package they are always arrays (n, x or k, axis)."""

import numpy as np

from .._types import Array


def label_names(labels: Array) -> list[str]:
    """The names of the columns of labels (n, x or k, axis), once flattened."""
    names = [["x"], ["k"]] if labels.shape[2] == 1 else [["x", "y"], ["kx", "ky"]]
    return [name for kind in names[: labels.shape[1]] for name in kind]


def public_labels(labels: Array) -> Array:
    """Labels (n, x or k, axis) as users see them: with no axis of length one."""
    return labels.squeeze(axis=tuple(a for a in (1, 2) if labels.shape[a] == 1))


def distinct(labels: Array) -> tuple[Array, Array]:
    """The different labels, sorted, and for each click the index of its own."""
    code = np.zeros(len(labels), np.int64)
    for column in labels.reshape(len(labels), labels.shape[1] * labels.shape[2]).T:
        values = np.unique(column)
        code = code * len(values) + np.searchsorted(values, column)
        code = np.searchsorted(np.unique(code), code)
    example = np.zeros(code.max(initial=-1) + 1, int)
    example[code] = np.arange(len(code))
    return labels[example], code
