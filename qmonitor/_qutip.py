"""Making `Qobj`s, whatever the user has made of QuTiP's global settings. QuTiP loads on use."""

import contextlib
from typing import TYPE_CHECKING, Any

from ._threads import Held

if TYPE_CHECKING:
    from qutip import Qobj


def _defaults() -> Any:
    import qutip

    defaults = qutip.CoreOptions()  # entering it rebuilds QuTiP's tables, which takes a while
    return contextlib.nullcontext() if defaults.options == qutip.settings.core.options else defaults


default_settings = Held(_defaults)
"""Holds `qutip.settings.core` at QuTiP's defaults."""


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
