"""Whatever happens to Numba's cache, the numbers stay."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from qmonitor import _compiled

SOURCE = """
from qmonitor._compiled import compiled, inlined

@inlined
def helper(x):
    return x + {step}

"""
LOOP = """
from qmonitor._compiled import compiled

def variant(width):
    def loop(x):
        return width * helper(x) + ORDER
    return compiled(loop)
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the loop's values for two widths, and the number of hits, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(LOOP)

    def imported(name, **names):
        module = type(sys)(name)
        monkeypatch.setitem(sys.modules, name, module)
        vars(module).update(names)
        path = tmp_path / f"{name}.py"
        exec(compile(path.read_text(), path, "exec"), vars(module))
        return module

    def run(widths=(2, 3), step=1, order=0):
        (tmp_path / "helper.py").write_text(SOURCE.format(step=step))
        _compiled._sources.cache_clear()
        module = imported("loop", helper=imported("helper").helper, ORDER=order)
        loops = [module.variant(width) for width in widths]
        return [loop(1) for loop in loops], sum(len(loop.stats.cache_hits) for loop in loops)

    return run


def swap(a, b):
    first, second = a.read_bytes(), b.read_bytes()
    a.write_bytes(second)
    b.write_bytes(first)


def flip(data):
    at = data.index(b"ELF") + 80 if b"ELF" in data else len(data) // 2
    return data[:at] + bytes([data[at] ^ 255]) + data[at + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_damaged_files_are_compiled_again_and_mended(start, suffix, tmp_path):
    assert start() == ([4, 6], 0)
    paths = sorted(tmp_path.rglob(f"loop.*.{suffix}"))
    assert len(paths) == 2
    swap(*paths)
    assert start() == ([4, 6], 0)
    for damages in [(lambda d: d[: len(d) // 2], lambda d: b"junk" * 99), (flip, lambda d: b"")]:
        for path, damage in zip(paths, damages):
            path.write_bytes(damage(path.read_bytes()))
        assert start()[0] == [4, 6]
    assert start() == ([4, 6], 2)


def test_a_change_in_another_file_is_seen(start):
    assert start([2]) == ([4], 0)
    assert start([2], step=2) == ([6], 0)
    assert start([2], step=2, order=10) == ([16], 0)


def test_a_full_quota_after_an_upgrade(start, monkeypatch, tmp_path):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "full")

    start()
    (tmp_path / "loop.py").write_text(LOOP.replace("+ ORDER", "+ 100"))
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert start([3, 2]) == ([106, 104], 0)
    assert start() == ([104, 106], 0)


def test_files_that_can_be_neither_read_nor_written(start, tmp_path):
    start([2])
    for path in list(tmp_path.rglob("*.nb?")):
        path.unlink()
        path.mkdir()
    assert start([2]) == ([4], 0)


@pytest.mark.slow
def test_the_engines_loops_are_kept_apart_and_survive_damage(tmp_path):
    code = """
import qmonitor as qm
from tests.systems import DENSE, SPARSE, mcsolve
for model in (SPARSE, DENSE, qm.Model(qm.Detectors([(0, 0)], 1), qm.Gaussian(), lambda x: x * x)):
    print(mcsolve(model, [1], 100, engine="renewal").mean["x"].tolist())
"""

    def run():
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        root = Path(__file__).parent.parent
        return subprocess.check_output([sys.executable, "-c", code], cwd=root, env=env)

    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}

    first, written = run(), files()
    assert (run(), files()) == (first, written)
    swap(*tmp_path.rglob("*chain_walker*.nbc"))
    assert len(list(tmp_path.rglob("*chain_walker*.nbi"))) == 2
    for path in tmp_path.rglob("dense_chains*.nbi"):
        path.write_bytes(path.read_bytes()[:100])
    assert run() == first
