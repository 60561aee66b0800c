"""Bad input is refused by name; ordinary input of any type works."""

import array
import math
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import qmonitor as qm

from .systems import DENSE, SPARSE, assert_same, mcsolve, mesolve, poisson


def in_potential(potential):
    return mesolve(qm.Model(qm.Lattice(5, 1), qm.Gaussian(), potential), [0.1])


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("gamma", lambda: qm.Lattice(5, -1)),
        ("gamma", lambda: qm.Lattice(5, np.nan)),
        ("gamma", lambda: qm.Lattice(5, "1")),
        ("gamma", lambda: qm.Lattice(5, 1j)),
        ("gamma", lambda: qm.Detectors([(0, 0)], np.inf)),
        ("gamma", lambda: qm.Detectors([(0, 0), (1, 1)], [1, -2])),
        ("gamma", lambda: qm.Detectors([(0, 0)], [1, 2])),
        ("gamma", lambda: qm.Lattice(5, 1e300)),
        ("sigma", lambda: qm.Lattice(5, 1, 1e-300)),
        ("x and k", lambda: qm.Gaussian(1e15, 1)),
        ("spacing", lambda: qm.Lattice(0, 1)),
        ("spacing", lambda: qm.Lattice((1, 2, 3), 1)),
        ("sigma", lambda: qm.Gaussian(sigma=0)),
        ("x_range", lambda: qm.Lattice(5, 1, x_range=(3, 1))),
        ("k_range", lambda: qm.Lattice(5, 1, k_range=(1, 4))),
        ("sites", lambda: qm.Detectors((0, 5), 1)),
        ("sites", lambda: qm.Detectors([], 1)),
        ("omega", lambda: qm.Harmonic(-1)),
        ("detectors", lambda: qm.Model(qm.Gaussian(), qm.Lattice(5, 1))),
        ("potential", lambda: qm.Model(qm.Lattice(5, 1), qm.Gaussian(), qm.Harmonic)),
        ("potential", lambda: in_potential(lambda x: 1j * x)),
        ("potential", lambda: in_potential(lambda x: 1 / x)),
        ("potential", lambda: in_potential(lambda x: np.where(x > 2, np.inf, 0))),
        ("potential", lambda: in_potential(math.log)),
        ("potential", lambda: in_potential(lambda x: None)),
        ("points", lambda: qm.Grid((0, 1), 2.5)),
        ("t_max", lambda: SPARSE.build(-1)),
        ("times", lambda: mesolve(SPARSE, [0, 2, 1])),
        ("times", lambda: mesolve(SPARSE, [1, 1])),
        ("times", lambda: mesolve(SPARSE, [-1, 0])),
        ("times", lambda: mesolve(SPARSE, [])),
        ("times", lambda: mesolve(SPARSE, [0, np.inf])),
        ("engine", lambda: mesolve(SPARSE, [1], engine="fast")),
        ("grid", lambda: mesolve(SPARSE, [1], grid=128)),
        ("store_states", lambda: mesolve(SPARSE, [1], store_states="no")),
        ("ntraj", lambda: mcsolve(SPARSE, [1], 0)),
        ("ntraj", lambda: mcsolve(SPARSE, [1], True)),
        ("seed", lambda: mcsolve(SPARSE, [1], 1, seed=-1)),
        ("workers", lambda: mcsolve(SPARSE, [1], 1, workers=0)),
    ],
)
def test_refused_by_name(name, call):
    with pytest.raises((ValueError, TypeError), match=f"^{name} must"):
        call()


def test_any_number_makes_the_same_model():
    odd = qm.Model(qm.Lattice(np.int8(5), Fraction(1)), qm.Gaussian(Decimal(0), np.array(5.0)))
    assert odd == SPARSE
    assert hash(odd) == hash(SPARSE)
    assert qm.Detectors(zip([0, 5], [5, 5]), np.ones(2)) == qm.Detectors([(0, 5), (5, 5)], (1, 1))


@pytest.mark.parametrize(
    "times", [range(2), (0, 1), np.arange(2, dtype=np.uint8), array.array("f", [0, 1])]
)
def test_any_sequence_gives_times(times):
    assert mcsolve(poisson(1), times, np.float32(2)).times.tolist() == [0, 1]


def test_function_for_single_numbers_equals_one_for_arrays():
    assert_same(in_potential(lambda x: math.cos(x)), in_potential(np.cos))


@pytest.mark.parametrize(
    "call",
    [
        lambda: mesolve(DENSE, [30]),
        lambda: mesolve(SPARSE, [1], grid=qm.Grid((-100, 100), 10**6, 5)),
        lambda: mesolve(SPARSE, np.linspace(0, 4, 10**6), store_states=True),
        lambda: mcsolve(DENSE, [1e4], 1),
        lambda: mcsolve(SPARSE, [4], 10**11),
        lambda: mcsolve(poisson(1e9), [100], 100),
        lambda: qm.Model(qm.Lattice(1e-4, 1), qm.Gaussian()).build(1),
    ],
)
def test_too_large_says_its_size(call):
    with pytest.raises(qm.TooLargeError, match=r"would need about [\d,.e+]+ GB"):
        call()


def test_import_is_light():
    code = "import qmonitor, sys; print({'matplotlib', 'numba', 'h5py', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
