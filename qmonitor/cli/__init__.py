"""The command `qmonitor`. It computes through the public interface alone."""

import argparse
import codecs
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import qmonitor as qm

from . import compare, figures, fit, show

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141  # what a shell reports of a program that SIGPIPE ends


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)
        self._negative_number_matcher = re.compile(
            r"^-(\.?\d|inf$)"
        )  # so that -1e3 is not an option


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="qmonitor", description=qm.__doc__)
    parser.add_argument("--version", action="version", version=f"qmonitor {qm.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (compare, figures, fit, show):
        command.add_to(commands)
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("qmonitor", _in_ascii)
        sys.stdout.reconfigure(errors="qmonitor")
    try:
        try:
            options = parser.parse_args(arguments)
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return int(options.run(options))
        finally:
            print(end="", flush=True)
    except BrokenPipeError:  # Python flushes once more as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (ValueError, TypeError, MemoryError, OSError) as error:
        print(f"qmonitor: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("qmonitor: interrupted", file=sys.stderr)
        return INTERRUPTED


def _in_ascii(error: Any) -> tuple[str, int]:
    text = error.object[error.start : error.end].replace("±", "+/-")
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"qmonitor: warning: {message}", file=sys.stderr)
