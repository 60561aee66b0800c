"""`read_clicks` on clean tables of a million rows, beside `pandas.read_csv`."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import qmonitor as qm

from .measure import alone, ratio, seconds, show

ROWS = 1_000_000
REPEATS = 3
# How each file is written, from the clicks and their data frame, and what pandas must be told.
FORMS = {
    "`to_csv`": (lambda c, f, p: c.to_csv(p), {}),
    "no `ntraj` or `t_max`": (lambda c, f, p: qm.Clicks(c.trajectory, c.t, c.x, c.k).to_csv(p), {}),
    "2D": (
        lambda c, f, p: qm.Clicks(c.trajectory, c.t, np.c_[c.x, c.k], np.c_[c.k, c.x]).to_csv(p),
        {},
    ),
    "CRLF and BOM": (
        lambda c, f, p: f.to_csv(p, index=False, lineterminator="\r\n", encoding="utf-8-sig"),
        {},
    ),
    "pandas' index": (lambda c, f, p: f.to_csv(p), {}),
    "tabs": (lambda c, f, p: f.to_csv(p, index=False, sep="\t"), {"sep": "\t"}),
    "spaces": (lambda c, f, p: f.to_csv(p, index=False, sep=" "), {"sep": " "}),
    "`np.savetxt`": (lambda c, f, p: np.savetxt(p, f), {"sep": " ", "header": None}),
}


def _write(form: str, path: Path) -> dict:
    rng = np.random.default_rng(1)
    x, k = rng.integers(-8, 9, (2, ROWS)) * 2.5
    clicks = qm.Clicks(
        rng.integers(0, ROWS // 10, ROWS), rng.uniform(0, 4, ROWS), x, k, ROWS // 10, 4
    )
    frame = pd.DataFrame({name: getattr(clicks, name) for name in ("trajectory", "t", "x", "k")})
    FORMS[form][0](clicks, frame, path)
    return {}


def _times(form: str, path: Path) -> dict:
    readers = {
        "peer": lambda: pd.read_csv(path, **FORMS[form][1]),
        "ours": lambda: qm.read_clicks(path),
    }
    best = dict.fromkeys(readers, np.inf)
    for name in list(readers) * REPEATS:
        began = time.process_time()
        readers[name]()
        best[name] = min(best[name], time.process_time() - began)
    return best


def _memory(path: Path) -> dict:
    tracemalloc.start()
    qm.read_clicks(path)
    return {"traced": tracemalloc.get_traced_memory()[1]}


def _row(form: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clicks.csv")
        alone(_write, form, path)
        took, memory = alone(_times, form, path), alone(_memory, path)
    sizes = [f"{size / ROWS:.0f}" for size in (memory["traced"], memory["working"] * 1e6)]
    return [
        form,
        seconds(took["peer"]),
        seconds(took["ours"]),
        ratio(took["ours"], took["peer"]),
        *sizes,
    ]


def run() -> None:
    header = ["file", "pandas", "`read_clicks`", "ratio", "bytes a row, traced", "resident"]
    show("A million clicks from a table, in CPU time", header, map(_row, FORMS))
