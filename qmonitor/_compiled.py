"""Compiling with Numba, through a cache that can only ever cost time."""

import contextlib
import functools
import hashlib
import inspect
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize


@functools.cache
def _sources(folder: Path) -> list[bytes]:
    paths = [Path(__file__), *sorted(folder.glob("[!.]*.py"))]
    return [hashlib.sha256(path.read_bytes()).digest() for path in paths]


class _SealedCache(caching.FunctionCache):
    """Numba writes the index before the code, trusts both, and watches one source file. So the
    code carries a hash of itself, its signature, the sources beside it and their constants."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        constants = [v for v in function.__globals__.values() if isinstance(v, int | float)]
        self._origin = (
            numba.__version__,
            _sources(Path(inspect.getfile(function)).parent),
            constants,
        )

    def _seal(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(repr((self._origin, key)).encode() + code).digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = self._index_key(sig, target_context.codegen())
        with contextlib.suppress(Exception):  # unpickling junk may raise anything
            if (entry := self._cache_file.load(key)) is None:
                return None
            if entry[0] == self._seal(key, entry[1]):
                return self._impl.rebuild(target_context, pickle.loads(entry[1]))
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or an index that stays unreadable
            if self._impl.check_cachable(data):
                key = self._index_key(sig, data.codegen)
                code = serialize.dumps(self._impl.reduce(data))
                self._impl.locator.ensure_cache_path()
                self._cache_file.save(key, (self._seal(key, code), code))


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    # The name picks the index, so each variant of a closure gets its own.
    function.__qualname__ += "".join(f"_{c.cell_contents}" for c in function.__closure__ or ())
    dispatcher: Any = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder to keep it in
        dispatcher._cache = _SealedCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """A call would count references to its arrays, and that costs more than the work."""
    return compiled(function, forceinline=True, _nrt=False)
