"""If QuTiP changes what engines/qutip/internals.py leans on, these fail first."""

import inspect

import numpy as np
import pytest
import qutip
from qutip.solver.mcsolve import MCIntegrator

from qmonitor.engines.qutip import internals, trajectories

from .systems import TRAP, mcsolve


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        (MCIntegrator._do_collapse, "self collapse_time state"),
        (qutip.MCSolver._run_one_traj, "self seed state tlist e_ops integrator_kwargs"),
        (qutip.MCSolver._integrate_one_traj, "self seed tlist result"),
        (qutip.MCSolver._get_generator, "self seed"),
    ],
)
def test_overridden_methods_are_still_there(method, parameters):
    assert list(inspect.signature(method).parameters) == parameters.split()


def test_mesolver_calls_the_matrix_free_action():
    rho = qutip.Qobj(np.eye(3) / 3)
    seen = []
    decay = internals.MatrixFree(
        lambda t, rho, out: np.subtract(out, 2 * t * rho, out=out), [[3], [3]]
    )
    options = {"method": "tsit5", "normalize_output": False}
    internals.solve_master(decay, rho, [0, 1], lambda t, m: seen.append(np.trace(m)), options)
    np.testing.assert_allclose(seen, [1, np.exp(-1)], rtol=1e-5)


def test_stepping_and_diagonalising_give_the_same_clicks(monkeypatch):
    diagonalised = mcsolve(TRAP, [0.5, 1], 20)
    monkeypatch.setattr(trajectories, "_diagonalise", lambda *arguments: False)
    stepped = mcsolve(TRAP, [0.5, 1], 20)
    assert "vern7" in stepped.qutip.stats["method"]
    np.testing.assert_array_equal(stepped.clicks.x, diagonalised.clicks.x)
    np.testing.assert_allclose(stepped.clicks.t, diagonalised.clicks.t, atol=2e-3)
