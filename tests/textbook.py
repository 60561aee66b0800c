"""Nine models of a first course, with moments converged by an independent Galerkin solver."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qmonitor as qm


class Case(NamedTuple):
    model: qm.Model
    times: list
    accuracy: float
    values: dict
    space: dict  # a small one that suffices


def _case(entry):
    values = {k: np.array(entry[k]) for k in ("mean_x", "std_x", "mean_k", "std_k", "rate")}
    model = eval(entry["model"], {"qm": qm, "np": np})
    return Case(model, entry["times"], entry["accuracy"], values, entry["small_space"])


_ENTRIES = json.loads((Path(__file__).parent / "data" / "textbook.json").read_text())
TEXTBOOK = {name: _case(entry) for name, entry in _ENTRIES.items()}
