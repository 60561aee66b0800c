"""The peer: plain QuTiP, tuned as an expert would. It shares no code with qmonitor."""

import time

import numpy as np
import qutip
from scipy import sparse

from .workloads import Workload


def operators(w: Workload) -> tuple:
    x, k = w.grid.x, w.grid.k
    fourier = np.exp(-1j * np.outer(k, x)) / np.sqrt(len(x))

    def of_k(values: np.ndarray) -> qutip.Qobj:
        matrix = fourier.conj().T @ (values[:, None] * fourier)
        return qutip.Qobj((matrix + matrix.conj().T) / 2)

    def packet(center: float, momentum: float) -> np.ndarray:
        psi = np.exp(-((x - center) ** 2) / 2 + 1j * momentum * x)
        return psi / np.linalg.norm(psi)

    def projector(m: int, n: int) -> qutip.Qobj:
        psi = packet(m * w.spacing, n * w.spacing)
        matrix = np.outer(psi, psi.conj())
        return qutip.Qobj(sparse.csr_matrix(np.sqrt(w.gamma) * matrix * (np.abs(matrix) > 1e-9)))

    hamiltonian = of_k(k**2 / 2) + qutip.Qobj(np.diag((w.omega * x) ** 2 / 2))
    columns, rows = (range(first, last + 1) for first, last in (w.columns, w.rows))
    c_ops = [projector(m, n) for m in columns for n in rows]
    e_ops = [qutip.qdiags(x, 0), qutip.qdiags(x**2, 0), of_k(k), of_k(k**2), hamiltonian]
    return hamiltonian, c_ops, qutip.Qobj(packet(w.x, w.k)), e_ops


def mcsolve(w: Workload) -> dict:
    began = time.perf_counter()
    hamiltonian, c_ops, state, e_ops = operators(w)
    solver = qutip.MCSolver(hamiltonian, c_ops, options={"method": "diag", "progress_bar": ""})
    ready = time.perf_counter()
    solver.run(state, w.times, w.ntraj, e_ops=e_ops, seeds=1)
    return {"setup": ready - began, "each": (time.perf_counter() - ready) / w.ntraj}


def mesolve(w: Workload) -> dict:
    began = time.perf_counter()
    hamiltonian, c_ops, state, e_ops = operators(w)
    solver = qutip.MESolver(hamiltonian, c_ops, options={"matrix_form": True, "nsteps": 10**6})
    if w.derivatives is None:
        result = solver.run(state.proj(), w.times, e_ops=e_ops)
        return {"seconds": time.perf_counter() - began, "x": float(result.expect[0][-1].real)}
    setup, rho, each = time.perf_counter() - began, state.proj().to("dense").data, np.inf
    for _ in range(2):
        began = time.perf_counter()
        solver.rhs.matmul_data(0, rho)
        each = min(each, time.perf_counter() - began)
    return {"seconds": setup + each * w.derivatives}
