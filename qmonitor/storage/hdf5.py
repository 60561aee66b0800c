"""The frame of every HDF5 file: its stamp, its arrays, and what can be wrong with it."""

import contextlib
import functools
import importlib.metadata
import io
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._files import write_atomically
from .._limits import require_memory
from .._version import __version__

FORMAT_VERSION = 2
SIGNATURE = b"\x89HDF\r\n\x1a\n"


class DamagedFileError(ValueError):
    """The file is cut short, or its contents do not hold together."""


class RefusedError(ValueError):
    """The file is sound, but not what was asked for."""


@functools.cache
def _versions() -> dict[str, str]:
    others = {
        n: importlib.metadata.version(n) for n in ("qutip", "numpy", "scipy", "numba", "h5py")
    }
    return {"qmonitor": __version__, "python": platform.python_version(), **others}


@contextlib.contextmanager
def writing(path: Path, kind: str) -> Iterator[h5py.File]:
    """The file is made in memory: HDF5 does not recover well from a full disk."""
    image = io.BytesIO()
    # From the layout of HDF5 1.10 on, the file's own structure has checksums too.
    with h5py.File(image, "w", libver=("v110", "v110"), track_order=True) as file:
        set_text(file, format="qmonitor", kind=kind)
        put(file, "format_version", FORMAT_VERSION)
        set_text(file.create_group("versions"), **_versions())
        yield file
    write_atomically(path, [image.getbuffer()])


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Whatever goes wrong inside the block is reported with the file's name."""
    with open(path, "rb") as raw:
        head = raw.read(8)
        if not SIGNATURE.startswith(head):
            raise RefusedError(f"{path} is not a qmonitor file: it is not HDF5")
        try:
            with h5py.File(raw, "r") as file:
                _check_stamp(path, file)
                yield file
        except (RefusedError, MemoryError):
            raise
        except Exception as error:
            cause = error if len(head) == 8 else "it is empty"
            raise DamagedFileError(f"{path} is cut short or damaged: {cause}") from error


def _check_stamp(path: Path, file: h5py.File) -> None:
    if text(file, "format", "") != "qmonitor":
        raise RefusedError(f"{path} is not a qmonitor file: it is HDF5 from another program")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise RefusedError(
            f"{path} is in a newer format, version {version}; qmonitor {__version__} reads up to "
            f"version {FORMAT_VERSION}. Upgrade qmonitor"
        )


def stamp(path: Path) -> tuple[int, dict[str, str]]:
    """The format's version, and those of the packages that wrote the file."""
    with reading(path) as file:
        versions = child(file, "versions")
        return int(file.attrs["format_version"]), {n: text(versions, n) for n in versions.attrs}


def text(group: h5py.Group, name: str, default: str | None = None) -> str:
    value = group.attrs[name] if default is None else group.attrs.get(name, default)
    return value.decode() if isinstance(value, bytes) else str(value)


def set_text(group: h5py.Group, **values: object) -> None:
    """Fixed-length strings lie under the header's checksum. Others lie on an unchecked heap."""
    for name, value in values.items():
        data = str(value).encode(errors="replace")
        group.attrs[name] = np.array(data, h5py.string_dtype("utf-8", max(len(data), 1)))


def put(group: h5py.Group, name: str, value: Any) -> None:
    """An array, or a dictionary of them as a group. None is left out."""
    if hasattr(value, "items"):
        inner = group.create_group(name, track_order=True)
        for key, item in value.items():
            put(inner, key, item)
    elif value is not None:
        array = np.asarray(value)
        if not array.ndim:
            group.attrs[name] = array
        elif not array.size:
            group.create_dataset(name, data=array)
        else:
            rows = int(np.clip(2**20 // array[0].nbytes, 1, len(array)))
            rows = -(-len(array) // -(-len(array) // rows))  # even chunks waste no space
            group.create_dataset(name, data=array, chunks=(rows, *array.shape[1:]), fletcher32=True)


def child(group: h5py.Group, name: str) -> Any:
    link = group.get(name, getlink=True)
    if link is None:
        raise ValueError(f"{group.name.rstrip('/')}/{name} is missing")
    if not isinstance(link, h5py.HardLink):
        raise ValueError(f"{name} is a link to somewhere else")
    return group[name]


def get(group: h5py.Group, name: str, needed: bool = True) -> Any:
    """The reverse of `put`."""
    if name in group.attrs:
        return np.asarray(group.attrs[name]).item()
    if not needed and name not in group:
        return None
    node = child(group, name)
    if isinstance(node, h5py.Group):
        return {key: get(node, key) for key in node}
    if node.dtype.kind not in "iufc" or node.is_virtual or node.external:
        raise ValueError(f"{node.name} is not a plain array of numbers")
    require_memory(node.nbytes, f"The array {node.name}", "Read a part of it with h5py.")
    return node[()]
