"""`qmonitor show`."""

import argparse
from typing import Any

import qmonitor as qm

from .options import user_path


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "show",
        aliases=["describe"],
        help="describe a saved file",
        description="Describe a saved file.",
    )
    parser.set_defaults(run=run)
    parser.add_argument(
        "file", type=user_path, metavar="FILE", help="from qm.save, or from compare --save"
    )


def run(options: argparse.Namespace) -> int:
    from ..storage.hdf5 import stamp

    saved, (number, versions) = qm.load(options.file), stamp(options.file)
    lines = [f"{options.file}: format version {number}", ", ".join(map(" ".join, versions.items()))]
    parts = [saved.a, saved.b, saved] if hasattr(saved, "agree") else [saved]
    text = "\n\n".join(["\n".join(lines), *map(str, parts)])
    # A file's text must not be able to steer the terminal.
    print("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text))
    return 0
