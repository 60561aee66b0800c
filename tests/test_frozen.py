"""A result's dictionaries suit pandas, and stay read-only."""

import copy
import operator
import pickle

import numpy as np
import pandas as pd
import pytest

import qmonitor as qm

from .systems import SPARSE, mcsolve, mesolve


def test_pandas_gets_the_numbers():
    sample = mcsolve(SPARSE, [0.5, 1], 20)
    for columns in (sample.mean, sample.std, sample.sem, mesolve(SPARSE, [0.1, 0.2]).readout.mean):
        np.testing.assert_equal(pd.DataFrame(columns).to_dict("list"), dict(columns))
    values = qm.fit(SPARSE, sample.clicks).values
    assert pd.Series(values).to_dict() == {"gamma": values["gamma"]}


def test_copies_are_read_only_too():
    mean = mesolve(SPARSE, [0.1]).mean
    for named in (mean, copy.deepcopy(mean), pickle.loads(pickle.dumps(mean))):
        for change in ("__setitem__", "__delitem__", "pop", "setdefault"):
            with pytest.raises(TypeError, match="read-only"):
                getattr(named, change)("x")
        for change in (named.clear, named.popitem, named.update):
            with pytest.raises(TypeError, match="read-only"):
                change()
        with pytest.raises(TypeError, match="read-only"):
            operator.ior(named, {"x": 0})
        with pytest.raises(KeyError, match="'p' is not one of 'x', 'k'"):
            named["p"]
        assert named.get("p") is None
        assert not named["x"].flags.writeable
