"""A new kind of detector is one class. This is the recipe of docs/development.md."""

from dataclasses import dataclass

import numpy as np
import pytest
import qutip

import qmonitor as qm

from .systems import assert_close, mcsolve, mesolve


@dataclass(frozen=True)
class SoftSlits(qm.Filters):
    """Filters of the shape sech(x / σ), normalised like the Gaussian ones."""

    def _profile(self, distance):
        return 1 / np.cosh(np.minimum(np.abs(distance) / self.sigma, 200)) / np.sqrt(2 * self.sigma)


MODEL, TIMES = qm.Model(SoftSlits(0.4, 1, sigma=1), qm.Gaussian(0, 1)), np.array([0, 0.4, 0.8])


def test_a_new_detector_runs_through_the_engine_compare_and_the_plots(pyplot):
    exact, sample = mesolve(MODEL, TIMES), mcsolve(MODEL, TIMES, 200)
    # A click adds ∫ f′² = 1 / 3σ² to the variance of k, where a Gaussian filter adds 1 / 4σ².
    assert_close(exact.rate, 1 / 0.4)
    assert_close(exact.std["k"] ** 2, 0.5 + TIMES / 0.4 / 3)
    report = qm.compare(exact, sample)
    assert report.agree
    assert "SoftSlits" in str(exact)
    drawn = [
        *qm.plot.comparison(report),
        qm.plot.density(exact),
        qm.plot.readout(exact.readout),
        qm.plot.histogram(sample.clicks),
        qm.plot.trajectory(sample.trajectory(0)),
        qm.plot.wigner(sample.trajectory(0)),
    ]
    assert all(ax.has_data() for ax in drawn)


def test_a_new_detector_gives_plain_operators_and_is_refused_where_it_cannot_serve(tmp_path):
    system = MODEL.build(0.1)
    assert_close(qutip.expect(sum(c.dag() * c for c in system.c_ops), system.state0), 1 / 0.4)
    with pytest.raises(ValueError, match="does not reset"):
        mesolve(MODEL, TIMES, engine="renewal")
    with pytest.raises(TypeError, match="qmonitor's own classes"):
        qm.save(MODEL, tmp_path / "model.h5")
