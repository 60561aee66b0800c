"""Detector labels. Inside the package they are always arrays (n, x or k, axis)."""

from .._types import Array


def label_names(labels: Array) -> list[str]:
    """The names of the columns of labels (n, x or k, axis), once flattened."""
    names = [["x"], ["k"]] if labels.shape[2] == 1 else [["x", "y"], ["kx", "ky"]]
    return [name for kind in names[: labels.shape[1]] for name in kind]


def public_labels(labels: Array) -> Array:
    """Labels (n, x or k, axis) as users see them: with no axis of length one."""
    return labels.squeeze(axis=tuple(a for a in (1, 2) if labels.shape[a] == 1))
