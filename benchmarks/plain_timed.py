"""The peer for models that change with time: plain QuTiP, with `QobjEvo`."""

import time

import numpy as np
import qutip

# (half the range, points): the fewest that reach 1e-4, tried in steps of 0.5 and of 2.
GRIDS = {"shaken": (5.0, 18), "dragged": (6.0, 18), "strobed": (5.5, 44)}


def operators(name: str, half: float, points: int) -> tuple:
    """H, the collapse operators, the start, the observables, and the solver's options."""
    x = np.linspace(-half, half, points, endpoint=False) + half / points
    k = 2 * np.pi * np.fft.fftfreq(points, x[1] - x[0])
    fourier = np.fft.fft(np.eye(points), norm="ortho")
    momentum, square = (qutip.Qobj(fourier.conj().T * own @ fourier) for own in (k, k**2))

    def of_x(values: np.ndarray) -> qutip.Qobj:
        return qutip.qdiags(values, 0)

    def packet(center: float) -> qutip.Qobj:
        psi = np.exp(-((x - center) ** 2) / 2)
        return qutip.Qobj(psi / np.linalg.norm(psi))

    def moving(t: float) -> qutip.Qobj:
        psi = np.exp(-((x - t) ** 2) / 2)
        return qutip.Qobj(np.outer(psi, psi * (20**0.5 / (psi @ psi))))

    e_ops, trap = [of_x(x), of_x(x**2), momentum, square], square / 2 + of_x(x**2 / 2)
    if name == "shaken":
        terms = (
            [of_x(-x), lambda t: np.sin(0.8 * t)],
            [of_x(x**0), lambda t: np.sin(0.8 * t) ** 2 / 2],
        )
        energy, c_op = qutip.QobjEvo([trap, *terms]), packet(0).proj()
        # The last term is a number, and changes no state.
        return qutip.QobjEvo([trap, terms[0]]), [c_op], packet(0), [*e_ops, energy, c_op], {}
    if name == "dragged":
        c_op = qutip.QobjEvo(moving)
        return trap, [c_op], packet(0), [*e_ops, trap, 20**0.5 * c_op], {}
    c_ops = [qutip.QobjEvo([30**0.5 * packet(c).proj(), lambda t: t % 1 < 0.05]) for c in (-2, 2)]
    wells = square / 2 + of_x((x**2 - 4) ** 2 / 8)
    e_ops += [wells, 30**0.5 * (c_ops[0] + c_ops[1]).to("dense")]
    return wells, c_ops, packet(-2), e_ops, {"max_step": 0.025}  # or it may miss a pulse


def solve(name: str, times: np.ndarray, ntraj: int | None, grid: tuple | None = None) -> dict:
    began = time.perf_counter()
    hamiltonian, c_ops, state, e_ops, options = operators(name, *(grid or GRIDS[name]))
    options |= {"nsteps": 10**6, "progress_bar": ""}
    if ntraj is None:
        solver = qutip.MESolver(hamiltonian, c_ops, options=options | {"matrix_form": True})
        result = solver.run(state.proj(), times, e_ops=e_ops)
    else:
        solver = qutip.MCSolver(hamiltonian, c_ops, options=options)
        result = solver.run(state, times, ntraj, e_ops=e_ops, seeds=1)
    seconds, (x, xx, k, kk, energy, rate) = time.perf_counter() - began, np.real(result.expect)
    spreads = {"std_x": np.sqrt(xx - x**2), "std_k": np.sqrt(kk - k**2)}
    return {
        "seconds": seconds,
        "mean_x": x,
        "mean_k": k,
        "mean_energy": energy,
        "rate": rate,
    } | spreads
