"""`qmonitor compare`."""

import argparse
import math
import sys
from typing import Any

import numpy as np

import qmonitor as qm

from .options import add_model_options, model_from, number, output_file, picture_file, pyplot


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "compare",
        help="check the trajectory average against the master equation",
        description="Solve one model twice, and test whether the results agree.",
        epilog="Exit status: 0 if they agree, 1 if they disagree, 2 for bad input.",
    )
    parser.set_defaults(run=run)
    add_model_options(parser)
    add = parser.add_argument_group("the run").add_argument
    add("--t-max", type=float, default=4, metavar="T", help="the last time (default: 4)")
    add("--times", type=int, default=41, metavar="N", help="how many times (default: 41)")
    add("--ntraj", type=number, default=1000, metavar="N", help="trajectories (default: 1000)")
    add("--seed", type=int, default=1, help="of the trajectories (default: 1)")
    add(
        "--engine",
        nargs="+",
        choices=["qutip", "renewal", "auto"],
        default=["qutip"],
        help="one engine for both runs, or one for each: `--engine qutip renewal` (default: qutip)",
    )
    add(
        "--solvers",
        nargs=2,
        choices=["mesolve", "mcsolve"],
        default=["mesolve", "mcsolve"],
        help="the solver of each run (default: mesolve mcsolve)",
    )
    add("--accuracy", type=float, default=1e-4, help="from 1e-6 to 0.1 (default: 1e-4)")
    add("--workers", type=int, metavar="N", help="processes (default: all cores, for a long run)")
    add("--alpha", type=float, default=0.01, help="the chance of a false alarm (default: 0.01)")
    add(
        "--sample-gamma",
        type=float,
        metavar="GAMMA",
        help="give the second run another gamma, to see a real disagreement",
    )
    add("--plot", type=picture_file, metavar="FILE", help="draw the comparison in this file")
    add("--save", type=output_file, metavar="FILE", help="save both results and the verdict (HDF5)")


def run(options: argparse.Namespace) -> int:
    if not 0 < options.t_max < math.inf:
        raise ValueError(f"--t-max must be finite and greater than 0, got {options.t_max:g}")
    if not 2 <= options.times <= 100_000:
        raise ValueError(f"--times must be from 2 to 100000, got {options.times}")
    if not 0 < options.alpha < 1:
        raise ValueError(f"--alpha must lie between 0 and 1, got {options.alpha:g}")
    if len(options.engine) > 2:
        raise ValueError(f"--engine must name one engine or two, got {len(options.engine)}")
    model = other = model_from(options)
    if options.sample_gamma is not None:
        other = model_from(argparse.Namespace(**vars(options) | {"gamma": options.sample_gamma}))
    # The second goes first: as a rule it is the sample, which has the most arguments to get wrong.
    second = _solve(options, other, 1)
    first = _solve(options, model, 0)
    report = qm.compare(first, second, options.alpha)
    print(model, report, sep="\n\n")
    if options.save:
        qm.save(report, options.save)
        print(f"The results are in {options.save}")
    if options.plot:
        pyplot()
        qm.plot.comparison(report)[0].figure.savefig(options.plot, dpi=120)
        print(f"The picture is in {options.plot}")
    return 0 if report.agree else 1


def _solve(options: argparse.Namespace, model: qm.Model, which: int) -> Any:
    times = np.linspace(0, options.t_max, options.times)
    shared = {
        "engine": (2 * options.engine)[which],
        "progress": sys.stderr.isatty(),
        "accuracy": options.accuracy,
    }
    if options.solvers[which] == "mesolve":
        return qm.mesolve(model, times, **shared)
    seed = options.seed + (
        which == 0 and options.solvers[1] == "mcsolve"
    )  # two samples must differ
    return qm.mcsolve(model, times, options.ntraj, seed=seed, workers=options.workers, **shared)
