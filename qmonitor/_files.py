"""Paths, and writing a file so that a crash leaves the old one whole."""

import contextlib
import errno
import hashlib
import os
import platform
import secrets
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psutil

from ._checks import instance

_STEM = 48  # characters of up to four bytes each: with its tags, a draft's name fits in 255
_ABANDONED = 86_400  # seconds; no write takes a day, and no machine's clock is that far out


def as_path(name: str, value: Any) -> Path:
    instance(name, value, str | os.PathLike, "a path")
    return Path(os.path.expanduser(value))


def _machine() -> str:
    """A tag for the processes that share their ids: one host, and on Linux one namespace."""
    place = platform.node() + os.path.realpath("/proc/self/ns/pid").rpartition("/")[2]
    return hashlib.sha256(os.fsencode(place)).hexdigest()[:8]


def remove_dead_drafts(folder: Path, pattern: str) -> None:
    """On a shared disk the writer may be on another machine, and then only the age can tell."""
    for draft in folder.glob(f".{pattern}.*.*.tmp"):
        writer, tag = draft.name.split(".")[-3:-1]
        with contextlib.suppress(OSError, ValueError, OverflowError):
            dead = not psutil.pid_exists(int(writer)) and tag.startswith(_machine())
            if dead or time.time() - draft.stat().st_mtime > _ABANDONED:
                draft.unlink()


def write_atomically(path: Path, chunks: Iterable[bytes | memoryview]) -> None:
    """Write beside the file, flush to the disk, and only then take its name."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a file, but {path} is a folder or a device")
    old = target.stat() if target.exists() else None
    if old and not (old.st_mode & 0o222 and os.access(target, os.W_OK)):
        rule = "path must not be read-only; make it writable, or choose another name"
        raise PermissionError(errno.EACCES, rule, str(path))
    tag, mode = _machine() + secrets.token_hex(4), 0o600 if old else 0o666
    draft = target.with_name(f".{target.name[:_STEM]}.{os.getpid()}.{tag}.tmp")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            for chunk in chunks:
                file.write(chunk)
            file.flush()
            os.fsync(file.fileno())
        if old:
            with contextlib.suppress(OSError, AttributeError):  # as far as we may; not on Windows
                os.chown(draft, -1, old.st_gid)
                os.chown(draft, old.st_uid, -1)
            same_group = draft.stat().st_gid == old.st_gid  # another gets no more than everyone
            draft.chmod(old.st_mode & (0o7777 if same_group else 0o707 | (old.st_mode & 7) << 3))
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, f"nothing was written: {error.strerror}", str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
