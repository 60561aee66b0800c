"""QuTiP's master-equation and Monte Carlo solvers, on structured operators."""

from .master import ensemble
from .trajectories import Sampler, plan

__all__ = ["ensemble", "needs_grid", "plan", "sampler"]

sampler = Sampler


def needs_grid(model: object) -> bool:
    return True
