"""The user's `e_ops` in a file. A name is text, so it is never part of a path."""

from collections.abc import Mapping

import h5py
import numpy as np

from .._types import Array
from ..questions import Questions
from ..questions.kinds import KINDS
from . import hdf5


def write_names(group: h5py.Group, names: tuple[str, ...]) -> None:
    encoded = (np.frombuffer(name.encode(errors="surrogatepass"), np.uint8) for name in names)
    if names:
        hdf5.put(group, "e_ops", {str(i): text for i, text in enumerate(encoded)})


def read_names(group: h5py.Group) -> tuple[str, ...]:
    texts = hdf5.get(group, "e_ops", needed=False) or {}
    return tuple(texts[str(i)].tobytes().decode(errors="surrogatepass") for i in range(len(texts)))


def _keys(names: tuple[str, ...], prefix: str) -> dict[str, str]:
    return {prefix + name: f"{prefix}e_op_{i}" for i, name in enumerate(names)}


def numbered(values: Mapping[str, Array], names: tuple[str, ...], prefix: str = "") -> dict:
    """With `e_op_0`, `e_op_1`, … in place of the names."""
    keys = _keys(names, prefix)
    return {keys.get(name, name): own for name, own in values.items()}


def named(values: Mapping[str, Array], names: tuple[str, ...], prefix: str = "") -> dict:
    """The reverse."""
    keys = {key: name for name, key in _keys(names, prefix).items()}
    return {keys.get(key, key): own for key, own in values.items()}


def write_tables(group: h5py.Group, questions: Questions) -> None:
    for name, kind in questions.kinds.items():
        numbers = [questions.names.index(own) for own in kind.names]
        hdf5.put(group.require_group("tables"), name, kind.arrays() | {"numbers": numbers})


def read_tables(group: h5py.Group, names: tuple[str, ...]) -> Questions:
    tables = hdf5.get(group, "tables") if names else {}
    kinds = {
        kind: KINDS[kind].restored([names[i] for i in arrays["numbers"]], arrays)
        for kind, arrays in tables.items()
    }
    return Questions(names, kinds)
