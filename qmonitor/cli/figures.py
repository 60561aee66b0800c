"""`qmonitor figures`."""

import argparse
import os
import time
from typing import Any

from .options import pyplot, user_path

_QUICK: dict[int, dict[str, Any]] = {
    1: {"times": (0, 0.1, 0.15)},
    2: {"t_max": 2},
    3: {"ntraj": 1000},
    5: {"gammas": (1, 15), "velocities": (2, 5)},
    6: {"ntraj": 5000},
    7: {"ntraj": 5000},
    8: {"gammas": (10, 50), "ntraj": 500},
    9: {"ntraj": 200, "t_max": 2, "bin_width": 0.2},
}


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "figures",
        help="compute the paper's figures",
        description="Compute the paper's figures from nothing, and write one PNG each.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("numbers", type=int, nargs="*", metavar="N", help="which, from 1 to 9 (default: all)")
    add(
        "--out",
        type=user_path,
        default="figures",
        metavar="DIR",
        help="the folder (default: figures)",
    )
    add("--quick", action="store_true", help="small samples and short runs, for tests")


def run(options: argparse.Namespace) -> int:
    for number in options.numbers:
        if not 1 <= number <= 9:
            raise ValueError(f"a figure's number must be from 1 to 9, got {number}")
    folder = options.out
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise ValueError(f"--out must be a folder that can be written to, got {folder}")
    plt = pyplot()
    from qmonitor import paper

    for number in dict.fromkeys(options.numbers or range(1, 10)):
        began, path = time.perf_counter(), folder / f"figure{number}.png"
        figure = getattr(paper, f"figure{number}")(
            **_QUICK.get(number, {}) if options.quick else {}
        )
        figure.savefig(path, dpi=110)
        plt.close(figure)
        print(f"{path} ({time.perf_counter() - began:.0f} s)", flush=True)
    return 0
