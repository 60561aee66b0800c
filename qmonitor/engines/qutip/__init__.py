"""QuTiP's master-equation and Monte Carlo solvers, on structured operators."""

from .master import ensemble
from .qutip_result import complete
from .trajectories import Sampler, plan

__all__ = ["complete", "ensemble", "plan", "sampler"]

sampler = Sampler
