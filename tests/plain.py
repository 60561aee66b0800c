"""A record's density and its state, from dense matrices. It shares no numerics with the library."""

import numpy as np
import scipy.integrate

import qmonitor as qm


class Plain:
    """A model in one dimension, on a periodic grid. Its start is a packet or a mixture of them."""

    def __init__(self, model, points=96):
        self.model, self.scheduled = model, isinstance(model.detectors, qm.Scheduled)
        self.detectors = own = model.detectors.detectors if self.scheduled else model.detectors
        reach = 9 if isinstance(own, qm.Detectors) else 14
        self.x = np.linspace(-reach, reach, points, endpoint=False)
        k, waves = np.fft.fftfreq(points, reach / points / np.pi), np.fft.fft(np.eye(points))
        self.kinetic = np.linalg.solve(waves, k[:, None] ** 2 / 2 * waves)
        self.filters = isinstance(own, qm.Filters)
        if isinstance(own, qm.Detectors):
            self.sites = np.array(own.sites, float)
        else:
            ranges = [own.x_range or (3 - reach, reach - 3)]
            ranges += [] if self.filters else [own.k_range or (k.min() + 3, k.max() - 3)]
            lines = [
                own.spacing * np.arange(np.ceil(a / own.spacing), b // own.spacing + 1)
                for a, b in ranges
            ]
            self.sites = np.reshape(np.meshgrid(*lines), (len(lines), -1)).T
        self.gamma, self.efficiency, self.dark = (
            np.broadcast_to(v, len(self.sites)) for v in (own.gamma, own.efficiency, own.dark_rate)
        )
        self._kept = {}

    def packets(self, sites, sigma):
        gaps, k = self.x[:, None] - sites[:, 0], sites[:, 1] if sites.shape[1] == 2 else 0
        return (2 * np.pi * sigma**2) ** -0.25 * np.exp(1j * k * gaps - (gaps / sigma) ** 2 / 4)

    def at(self, t):
        """The strength, the sites, their packets, and those that their clicks leave."""
        schedule, strength, shift = self.model.detectors, 1, np.zeros(self.sites.shape[1])
        if self.scheduled:
            strength = schedule.strength(t) if schedule.strength else 1
            shift = shift + (schedule.shift(t) if schedule.shift else 0)
        if (key := shift.tobytes()) not in self._kept:
            sites, reset = self.sites + shift, self.detectors.reset
            landings = np.array([reset(*site) for site in sites]) if reset else sites
            root = 1 if self.filters else np.sqrt(self.x[1] - self.x[0])
            both = (root * self.packets(own, self.detectors.sigma) for own in (sites, landings))
            self._kept = {key: (sites, *both)}
        return strength, *self._kept[key]

    def jumps(self, rho, t, weights):
        """Σ weight × CρC†."""
        strength, _, a, b = self.at(t)
        weights = strength * self.gamma * weights
        if self.filters:
            return (a * weights) @ a.conj().T * rho
        return (b * weights * np.vecdot(a.T, (rho @ a).T).real) @ b.conj().T

    def change(self, t, flat, kept):
        rho, (strength, _, a, _) = flat.reshape(len(self.x), -1), self.at(t)
        potential = self.model.potential or np.zeros_like
        v = potential(self.x, t) if isinstance(potential, qm.Driven) else potential(self.x)
        loss = (
            (a**2 @ self.gamma)[:, None] * rho
            if self.filters
            else a * self.gamma @ (a.conj().T @ rho)
        )
        half = -1j * (self.kinetic @ rho + v[:, None] * rho) - strength * loss / 2
        half += self.jumps(rho, t, kept) / 2 - strength * self.dark.sum() / 2 * rho
        return (half + half.conj().T).ravel()

    def start(self):
        initial, rho = self.model.initial, 0
        for weight, state in initial._components():
            psi = self.packets(np.array([[state.x, state.k]]), state.sigma)
            rho = rho + weight * psi @ psi.conj().T / np.vdot(psi, psi)
        return rho

    def follow(self, clicks, number=0):
        """The logarithm of one trajectory's density, and its last state."""
        own, rho, before, total = clicks.trajectory == number, self.start(), 0, 0
        outcomes = np.transpose([v[own] for v in (clicks.x, clicks.k) if v is not None])
        for t, outcome in [*zip(clicks.t[own], outcomes), (clicks.t_max, None)]:
            rho = (
                scipy.integrate.solve_ivp(
                    self.change,
                    (before, t),
                    rho.ravel(),
                    "DOP853",
                    args=[1 - self.efficiency],
                    rtol=1e-8,
                    atol=1e-11,
                )
                .y[:, -1]
                .reshape(rho.shape)
            )
            if outcome is not None:
                strength, sites, *_ = self.at(t)
                which = np.abs(sites - outcome).max(axis=1) < 1e-6
                rho = (
                    self.jumps(rho, t, which * self.efficiency) + strength * self.dark @ which * rho
                )
            total, rho, before = total + np.log(rho.trace().real), rho / rho.trace().real, t
        return total, rho

    def moments(self, rho):
        density = rho.diagonal().real
        mean = density @ self.x
        return mean, np.sqrt(density @ self.x**2 - mean**2), np.vdot(rho, rho).real
