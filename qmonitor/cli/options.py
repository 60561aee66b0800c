"""Options that several commands share."""

import argparse
import math
import os
from pathlib import Path
from typing import Any

import qmonitor as qm


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("--spacing", type=float, default=5, metavar="D", help="of the lattice (default: 5)")
    add("--gamma", type=float, default=1, help="each detector's rate (default: 1)")
    add(
        "--k-cut", type=float, metavar="K", help="a cut-off of the rate in momentum (default: none)"
    )
    add("--sigma", type=float, default=qm.SIGMA, help="the detectors' width (default: 0.707)")
    add(
        "--site",
        type=float,
        nargs=2,
        action="append",
        metavar=("X", "K"),
        help="a detector, in place of the lattice; repeat it for more",
    )
    add("--efficiency", type=float, default=1, help="the share of clicks recorded (default: 1)")
    add("--dark-rate", type=float, default=0, help="of false clicks, at each --site (default: 0)")
    add("--friction", type=float, metavar="KEEP", help="the share of k that a click keeps")
    add("--x", "--x0", type=float, default=0, help="the packet's position (default: 0)")
    add("--k", "--k0", type=float, default=5, help="the packet's momentum (default: 5)")
    add("--omega", type=float, help="the frequency of a harmonic trap (default: none)")
    add("--box", type=float, nargs=2, metavar=("LOW", "HIGH"), help="hard walls; either may be inf")
    add("--unwatched", action="store_true", help="no detectors at all")


def model_from(options: argparse.Namespace) -> qm.Model:
    if options.site and options.k_cut is not None:
        raise ValueError("--k-cut must go with a lattice, not with --site")
    gamma = options.gamma if options.k_cut is None else qm.Cutoff(options.gamma, options.k_cut)
    if options.dark_rate and not options.site:
        raise ValueError("--dark-rate must go with --site: the lattice is endless")
    real = {"efficiency": options.efficiency, "dark_rate": options.dark_rate}
    real["reset"] = None if options.friction is None else qm.Friction(options.friction)
    detectors = (
        qm.Detectors(options.site, options.gamma, options.sigma, **real)
        if options.site
        else qm.Lattice(options.spacing, gamma, options.sigma, **real)
    )
    trap = None if options.omega is None else qm.Harmonic(options.omega)
    potential = trap if options.box is None else qm.Box(options.box, trap)
    return qm.Model(
        None if options.unwatched else detectors, qm.Gaussian(options.x, options.k), potential
    )


def number(text: str) -> float:
    """Digits alone are kept exact. 1e5 is a float, which is refused where it would round."""
    return int(text) if text.isdigit() and math.isfinite(float(text)) else float(text)


def user_path(text: str) -> Path:
    """The shell leaves ~ alone in quotes, and after an equals sign."""
    return Path(os.path.expanduser(text))


def output_file(text: str) -> Path:
    """A file that can be written. It is checked before the work, not after."""
    path = user_path(text)
    if path.is_dir():
        raise argparse.ArgumentTypeError(f"{text} is a folder; name a file")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise argparse.ArgumentTypeError(f"the folder {path.parent} is missing or read-only")
    if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise argparse.ArgumentTypeError(f"{text} is read-only; make it writable, or name another")
    return path


def picture_file(text: str) -> Path:
    path = output_file(text)
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise argparse.ArgumentTypeError(f"{text} must end in .png, .pdf, .svg or .jpg")
    return path


def pyplot() -> Any:
    """Matplotlib, with no need of a screen."""
    import matplotlib
    import matplotlib.pyplot

    matplotlib.use("Agg")
    return matplotlib.pyplot
