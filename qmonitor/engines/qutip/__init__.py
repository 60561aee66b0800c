"""QuTiP's master-equation and Monte Carlo solvers, on structured operators."""

from .master import ensemble
from .trajectories import Sampler, plan

__all__ = ["Sampler", "ensemble", "plan"]


def needs_grid(model: object) -> bool:
    return True
