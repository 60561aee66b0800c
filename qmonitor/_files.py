"""Paths, and writing a file so that a crash leaves the old one whole."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ._checks import instance


def as_path(name: str, value: Any) -> Path:
    instance(name, value, str | os.PathLike, "a path")
    return Path(value).expanduser()


def write_atomically(path: Path, chunks: Iterable[bytes | memoryview]) -> None:
    """Write beside the file, flush to the disk, and only then take its name."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a file, but {path} is a folder or a device")
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            for chunk in chunks:
                file.write(chunk)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, f"nothing was written: {error.strerror}", str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
