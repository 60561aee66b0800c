"""Noticing numbers that were typed in SI. Any scale is allowed, so the signs are misfits."""

import numpy as np

from .. import _checks as check
from .._limits import warn
from ..builder.problem import Problem
from ..model.stored import is_live, sampled

_SMALL = 1e-4  # m: no laboratory's packet is wider, and no lecturer's narrower
_LONG = 1e5  # times that such a packet takes to spread
_NOTHING = 1e-10  # of the packet's own momentum or energy; ħ is 1e-34
_AROUND = np.geomspace(0.1, 1e4, 400)  # widths from the start, where the potential is looked at


def _misfit(problem: Problem) -> str | None:
    length, k = problem.length, np.abs(problem.start.origin[1]).max()
    spacings = problem.detectors._spacings if problem.watched else None
    if length < _SMALL:
        if problem.t_max > _LONG * length**2:
            return f"a packet {length:g} wide spreads in a time of {length**2:.1g}, far below times"
        if 0 < k * length < _NOTHING * _SMALL:
            return f"k={k:g} is nothing to a packet {length:g} wide"
    if spacings is not None and spacings[0] < _SMALL * min(1, length):
        return f"spacing={spacings[0]:g} is nothing to a packet {length:g} wide"
    if is_live(problem.potential) and _faint(problem, _AROUND[:100:10]) is not None:
        highest = _faint(problem, _AROUND)
        if highest:
            return f"the potential, at most {highest:.1g}, is too weak to have any effect"
    return None


def _faint(problem: Problem, widths: np.ndarray) -> float | None:
    """The size of the potential at these distances, unless it could move the particle."""
    x = problem.start.origin[0, :, None] + problem.length * np.r_[-widths, widths]
    x = x[:, np.all((x > problem._bounds[:, :1]) & (x < problem._bounds[:, 1:]), axis=0)]
    size = np.abs(sampled(problem.potential, tuple(x))).max(initial=0)
    return size if size * max(problem.t_max, problem.length**2) < _NOTHING else None


def warn_if_in_si(problem: Problem) -> str:
    """The warning's text, if there was one."""
    if (misfit := _misfit(problem)) is None:
        return ""
    warn(text := f"{misfit}. If a value is in SI, {check.UNITS}", UserWarning)
    return text
