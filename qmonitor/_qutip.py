"""Making `Qobj`s, whatever the user has made of QuTiP's global settings. QuTiP loads on use."""

import threading
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qutip import Qobj


class _DefaultSettings:
    """Holds `qutip.settings.core` at QuTiP's defaults, for as long as any thread is inside."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._defaults: Any = None

    def __enter__(self) -> None:
        import qutip

        with self._lock:
            if not self._users and qutip.CoreOptions().options != qutip.settings.core.options:
                self._defaults = qutip.CoreOptions()
                self._defaults.__enter__()
            self._users += 1

    def __exit__(self, *error: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._defaults:
                self._defaults.__exit__(*error)
                self._defaults = None


default_settings = _DefaultSettings()


def as_qobjs(matrices: Any, shape: Any) -> "list[Qobj]":
    """Flat vectors as kets in a space of this shape, and matrices as operators."""
    import qutip

    shape = list(shape)
    with default_settings:
        return [
            qutip.Qobj(
                matrix.astype(complex, copy=False),
                dims=[shape, [1] * len(shape) if matrix.ndim == 1 else shape],
                copy=None,
            )
            for matrix in matrices
        ]
