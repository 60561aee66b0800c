"""Settings of the whole process that a solver holds while it runs, in any number of threads."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any

import threadpoolctl


class Held:
    """A context that the first thread to come opens, and the last to leave closes."""

    def __init__(self, context: Callable[[], Any]) -> None:
        self._context, self._lock, self._users = context, threading.Lock(), 0
        self._open = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._open.enter_context(self._context())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._open.close()


_controller = functools.cache(threadpoolctl.ThreadpoolController)

one_thread = Held(lambda: _controller().limit(limits=1, user_api="blas"))
"""Holds BLAS to one thread, so that it neither fights the workers nor rounds differently."""
