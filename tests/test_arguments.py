"""Bad input is refused by name; ordinary input of any type works."""

import array
import itertools
import math
import subprocess
import sys
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import qmonitor as qm
from qmonitor import _checks as check
from qmonitor import _limits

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
        ("seed", lambda: mcsolve(SPARSE, [1], 1, seed=float(6897019362813060045))),
        ("seed", lambda: mcsolve(SPARSE, [1], 1, seed=np.float32(2**24 + 2))),
        ("seed", lambda: mcsolve(SPARSE, [1], 1, seed=np.array(4096, np.float16))),
        ("seed", lambda: mcsolve(SPARSE, [1], 1, seed=Fraction(2**60 + 1, 2))),
        ("ntraj", lambda: mcsolve(SPARSE, [1], 1e300)),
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
        lambda: mcsolve(DENSE, [1e9], 1),
        lambda: mcsolve(SPARSE, [4], 10**11),
        lambda: mcsolve(SPARSE, [4], 1e15),
        lambda: mcsolve(poisson(1e9), [100], 100),
        lambda: qm.Model(qm.Lattice(1e-4, 1), qm.Gaussian()).build(1),
    ],
)
def test_too_large_says_its_size(call):
    with pytest.raises(qm.TooLargeError, match=r"would need about [\d,.e+]+ GB"):
        call()


def test_whole_numbers_keep_every_digit():
    seed = 6897019362813060045
    for kind in (int, np.uint64, np.array, Decimal, Fraction):
        assert check.integer("seed", kind(seed)) == seed
    assert check.integer("seed", 2.0**53) == 2**53
    assert check.integer("seed", np.float32(2**24)) == 2**24


@pytest.mark.parametrize("times", [range(10**8), range(10**30), np.broadcast_to(0.0, (1, 10**8))])
def test_too_many_times_are_refused_before_they_are_copied(times, monkeypatch):
    monkeypatch.setattr(_limits, "memory_budget", lambda: 16e9)
    tracemalloc.start()
    try:
        with pytest.raises(qm.TooLargeError, match=r"^times, with .* 16.0 GB .* Take fewer times"):
            mesolve(SPARSE, times)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


def test_endless_iterators_are_refused(monkeypatch):
    assert check.times(t / 2 for t in range(3)).tolist() == [0, 0.5, 1]
    with pytest.raises(qm.TooLargeError, match=r"^times must end within 5,000,000"):
        mesolve(SPARSE, itertools.count())
    monkeypatch.setattr(check, "memory_budget", lambda: 1e6)
    with pytest.raises(qm.TooLargeError, match=r"^sites must end within"):
        qm.Detectors(zip(itertools.count(), itertools.repeat(0)), 1)


def test_a_value_in_a_message_is_short_and_cut_between_words():
    assert check.brief(qm.Harmonic) == repr(qm.Harmonic)
    assert check.brief(np.eye(2)) == "array([[1., 0.], [0., 1.]])"
    assert check.brief("detector " * 10**6) == "'" + "detector " * 8 + "..."
    assert check.brief("x" * 10**6) == "a long str"
    assert check.brief(-(10**5000)) == "about -1e5000"
    assert check.brief(list(range(10**5))) == "[0, 1, 2, 3, 4, 5, ...]"
    assert check.brief([[[1.25e-30] * 9] * 9] * 9).endswith("1.25e-30 ...")
    for huge in (bytes(10**7), dict.fromkeys(range(10**5)), np.zeros((10**3, 10**3)), SPARSE):
        assert len(check.brief(huge)) < 85
        assert "\n" not in check.brief(huge)


def test_import_is_light():
    code = "import qmonitor, sys; print({'matplotlib', 'numba', 'h5py', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
