"""`qmonitor fit`."""

import argparse
import dataclasses
from typing import Any

import qmonitor as qm

from .options import add_model_options, model_from, number, picture_file, pyplot, user_path


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="fit a model to a record of clicks",
        description="Fit a model to a record. The model's options give the first guess.",
        epilog="Exit status: 0 if the fit converges, 1 if not, 2 for bad input.",
    )
    parser.set_defaults(run=run)
    parser.add_argument(
        "file", type=user_path, metavar="FILE", help="a table of clicks, or a saved .h5 file"
    )
    add_model_options(parser)
    add = parser.add_argument_group("the fit").add_argument
    add(
        "--free",
        nargs="+",
        default=["gamma"],
        metavar="NAME",
        help="any of gamma, omega, sigma, k_cut, efficiency and dark_rate (default: gamma)",
    )
    add("--ntraj", type=number, metavar="N", help="how many trajectories, if the file lacks it")
    add("--t-max", type=float, metavar="T", help="how long each was watched, likewise")
    add("--plot", type=picture_file, metavar="FILE", help="draw the profiles and the check")


def run(options: argparse.Namespace) -> int:
    model, clicks = model_from(options), _clicks(options)
    if clicks.ntraj is None or clicks.t_max is None:
        flags = [f for f, v in [("--ntraj", clicks.ntraj), ("--t-max", clicks.t_max)] if v is None]
        raise ValueError(
            f"{options.file} does not say how many trajectories were watched, or for how long, and "
            f"the silence counts too; pass {' and '.join(flags)}"
        )
    fitted = qm.fit(model, clicks, [name for text in options.free for name in text.split(",")])
    rescaled = qm.time_rescaling(fitted.model, clicks) if clicks.t.any() else None
    print(*filter(None, [fitted.model, fitted, rescaled]), sep="\n\n")
    if rescaled and rescaled.pvalue < 0.01:
        print("The fitted model does not describe the record. Check the start and the potential.")
    if options.plot:
        count = len(fitted.values) + bool(rescaled)
        figure = pyplot().figure(figsize=(4.6 * count, 4), layout="constrained")
        for i, name in enumerate(fitted.values, 1):
            qm.plot.profile(fitted, name, ax=figure.add_subplot(1, count, i))
        if rescaled:
            qm.plot.rescaling(rescaled, ax=figure.add_subplot(1, count, count))
        figure.savefig(options.plot, dpi=110)
        print(f"The picture is in {options.plot}")
    return 0 if fitted.converged else 1


def _clicks(options: argparse.Namespace) -> qm.Clicks:
    with open(options.file, "rb") as file:
        if file.read(4) != b"\x89HDF":
            return qm.read_clicks(options.file, options.ntraj, options.t_max)
    saved = qm.load(options.file)
    for part in (saved, getattr(saved, "b", None), getattr(saved, "a", None)):
        if isinstance(clicks := getattr(part, "clicks", part), qm.Clicks):
            given = {
                n: getattr(options, n)
                for n in ("ntraj", "t_max")
                if getattr(options, n) is not None
            }
            if any(getattr(clicks, name) not in (None, value) for name, value in given.items()):
                raise ValueError(f"--ntraj and --t-max must not contradict {options.file}")
            return dataclasses.replace(clicks, **given)
    raise ValueError(f"{options.file} holds no clicks; save a result of mcsolve")
