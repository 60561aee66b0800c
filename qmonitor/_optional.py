"""Optional packages load when they are used."""

import importlib
from typing import Any


def require(package: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}. Install it with `pip install {package}`, or with "
            f'`pip install ".[{extra}]"` in qmonitor\'s folder.'
        ) from error
