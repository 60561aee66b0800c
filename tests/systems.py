"""Models with known answers, and the checks that every test file uses.

The reference values come from separate code, with dense density matrices. Two grids gave them
to within 5e-7.
"""

import functools

import numpy as np

import qmonitor as qm
from qmonitor.results.comparison import quantities

mesolve = functools.partial(qm.mesolve, progress=False)
mcsolve = functools.partial(qm.mcsolve, progress=False, seed=1, workers=1)

SPARSE = qm.Model(qm.Lattice(5, 1), qm.Gaussian(0, 5))
TRAP = qm.Model(qm.Lattice(3, 2), qm.Gaussian(3, 0), qm.Harmonic(1))
DENSE = qm.Model(qm.Lattice(0.73, 1), qm.Gaussian(0, 5))
DENSE_RATE = 2 * np.pi / 0.73**2


def poisson(gamma):
    """One detector on the trap's ground state clicks as a Poisson process."""
    return qm.Model(qm.Detectors([(0, 0)], gamma), qm.Gaussian(), qm.Harmonic(1))


def assert_close(actual, expected):
    """The accuracy that the library promises."""
    error = np.abs(np.asarray(actual) - expected) / np.maximum(1, np.abs(expected))
    assert error.max() < 1e-4, (actual, expected)


def assert_values(result, expected):
    for name, values in expected.items():
        assert_close(quantities(result)[name], values)


def assert_same(a, b):
    assert_values(a, quantities(b))


def assert_identical(a, b):
    assert a.clicks == b.clicks
    for name, values in quantities(a).items():
        np.testing.assert_array_equal(values, quantities(b)[name])


def assert_sampled(sample, expected, jump=0):
    """Within 4 standard errors: right values fail about once in 16,000.

    A sample cannot show the scatter of an event so rare that it has missed it. If such an event
    moves the value by `jump`, its variance is added.
    """
    for name, values in expected.items():
        actual = quantities(sample)[name]
        error = np.sqrt((sample._scatter[name] + jump * np.abs(actual - values)) / sample.ntraj)
        error = error / (2 * actual) if name.startswith("std") else error
        limit = 4 * error + sample.accuracy * np.maximum(1, np.abs(values))
        assert np.all(np.abs(actual - values) < limit), (name, actual, values, error)


REFERENCE = {
    "sparse": (
        qm.Model(qm.Lattice(5, 1), qm.Gaussian(0, 5)),
        [1, 2, 4],
        {
            "mean_x": [4.979659, 9.960244, 19.945291],
            "std_x": [1.172589, 1.801106, 3.157338],
            "mean_k": [4.984844, 4.98837, 4.998968],
            "std_k": [0.781799, 0.834553, 0.908772],
            "rate": [0.786488, 0.584278, 0.427999],
        },
    ),
    "zeno": (
        qm.Model(qm.Lattice(5, 50), qm.Gaussian(0, 5)),
        [0.5, 1, 2],
        {
            "mean_x": [0.845821, 2.544796, 7.072123],
            "std_x": [1.352236, 2.764756, 5.076116],
            "mean_k": [5.065317, 5.09678, 5.118706],
            "std_k": [0.855889, 0.958827, 1.059064],
            "rate": [33.171797, 24.723151, 18.916535],
        },
    ),
    "harmonic": (
        qm.Model(qm.Lattice(3, 2), qm.Gaussian(3, 0), qm.Harmonic(1)),
        [1, 2, 3],
        {
            "mean_x": [1.766391, -1.164595, -3.070423],
            "std_x": [1.251476, 1.742057, 1.869288],
            "mean_k": [-2.496798, -2.867005, -0.582092],
            "std_k": [1.283004, 1.564547, 2.088179],
            "rate": [1.313298, 1.368069, 1.371455],
        },
    ),
    "two_detectors": (
        qm.Model(qm.Detectors([(0, 5), (5, 5)], 1), qm.Gaussian(0, 5)),
        [0.5, 1, 2],
        {
            "mean_x": [2.414139, 4.97958, 9.91704],
            "std_x": [0.896746, 1.172229, 1.765725],
            "mean_k": [5.009807, 4.984865, 5.0322],
            "std_k": [0.745802, 0.78168, 0.808072],
            "rate": [0.127204, 0.785606, 0.009714],
        },
    ),
    "filters": (
        qm.Model(qm.Filters(5.1, 1), qm.Gaussian(0, 5)),
        [0.5, 1, 2],
        {
            "mean_x": [2.5, 5.0, 10.0],
            "std_x": [0.793417, 1.016723, 1.662356],
            "mean_k": [5.0, 5.0, 5.0],
            "std_k": [0.741431, 0.773031, 0.834112],
            "rate": [0.042425, 0.321791, 0.230224],
        },
    ),
    "cutoff": (
        qm.Model(qm.Lattice(2, qm.Cutoff(2, 3)), qm.Gaussian(0, 2)),
        [0.5, 1, 2],
        {
            "mean_x": [0.955537, 1.856143, 3.489996],
            "std_x": [1.270712, 1.833564, 3.139847],
            "mean_k": [1.864394, 1.741745, 1.536606],
            "std_k": [1.137109, 1.41599, 1.7954],
            "rate": [1.983721, 1.977701, 1.941738],
        },
    ),
}
