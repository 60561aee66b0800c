"""The peer on the textbook models: a plain script that is handed a small space that suffices.

Galerkin matrices in plane waves (sines between walls); H diagonalised, and its levels below `e_max`
kept; the detectors that overlap them as the columns of A; the master equation in the frame that
rotates with H, by DOP853. It reads the model's numbers, and shares no code with qmonitor.
"""

import time

import numpy as np
from scipy.integrate import solve_ivp

import qmonitor as qm


def mesolve(model: qm.Model, times: list[float], accuracy: float, space: dict) -> dict:
    began = time.perf_counter()
    (low, high), (k_low, k_high) = space["x_range"], space["k_range"]
    length, walls = high - low, isinstance(model.potential, qm.Box)
    count = 4 * int(length * (k_high - k_low) / np.pi)
    x, root = low + length * (np.arange(count) + 0.5) / count, np.sqrt(length / count)
    if walls:
        k = np.pi / length * np.arange(1, int(k_high * length / np.pi) + 1)
        waves = np.sqrt(2 / count) * np.sin(np.outer(x - low, k))
        potential = model.potential.potential or np.zeros_like
    else:
        k = np.arange(k_low, k_high, 2 * np.pi / length)
        waves, potential = np.exp(1j * np.outer(x, k)) / np.sqrt(count), model.potential
    energies, vectors = np.linalg.eigh(np.diag(k**2 / 2) + (waves.conj().T * potential(x)) @ waves)
    kept = energies < (space["e_max"] or np.inf)
    energies, levels = energies[kept], waves @ vectors[:, kept]

    def packets(sites: np.ndarray) -> np.ndarray:
        def plain(at: np.ndarray) -> np.ndarray:
            exponent = -((at[:, None] - sites[:, 0]) ** 2) / 2 + 1j * at[:, None] * sites[:, 1]
            return np.exp(exponent) * root / np.pi**0.25

        psi = plain(x) - walls * (plain(2 * low - x) + plain(2 * high - x))
        return levels.conj().T @ (psi / (np.linalg.norm(psi, axis=0) if walls else 1))

    detectors = model.detectors
    if isinstance(detectors, qm.Lattice):
        lines = [
            detectors.spacing * np.arange(a // detectors.spacing + 1, b / detectors.spacing)
            for a, b in [(low, high), (-k_high if walls else k_low, k_high)]
        ]
        sites = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    else:
        sites = np.array(detectors.sites)
    a = packets(sites)
    a = a[:, (np.abs(a) ** 2).sum(axis=0) > 1e-9]
    psi, size = packets(np.array([[model.initial.x, model.initial.k]])), len(energies)

    def change(t: float, flat: np.ndarray) -> np.ndarray:
        turned = np.exp(1j * energies * t)[:, None] * a
        seen = flat.reshape(size, size) @ turned
        half = (turned * (turned.conj() * seen).sum(axis=0).real - seen) @ turned.conj().T
        return (detectors.gamma / 2 * (half + half.conj().T)).ravel()

    start, tolerance = (psi @ psi.conj().T).ravel(), accuracy / 30
    options = {"t_eval": times, "rtol": tolerance, "atol": tolerance / size}
    last = solve_ivp(change, (0, times[-1]), start, "DOP853", **options).y[:, -1]
    turned = levels * np.exp(-1j * energies * times[-1])
    density = ((turned @ last.reshape(size, size)) * turned.conj()).sum(axis=1).real
    return {"seconds": time.perf_counter() - began, "x": float(density @ x)}
