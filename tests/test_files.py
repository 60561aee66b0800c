"""Writing a file respects what was there, and cleans up only after the dead."""

import os
import stat
import sys

import pytest

import qmonitor as qm
from qmonitor import _files

from .systems import SPARSE

CLICKS = qm.Clicks([0], [0.5], [0.0], [5.0], 1, 1)
WRITERS = pytest.mark.parametrize("write", [CLICKS.to_csv, lambda path: qm.save(SPARSE, path)])
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@WRITERS
def test_a_read_only_file_is_kept(write, tmp_path):
    (path := tmp_path / "kept").write_text("old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"path must not be read-only.*kept"):
        write(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


@WRITERS
@pytest.mark.parametrize("name", ["粒" * 80, "🌊" * 63, "a" * 255], ids=["three", "four", "one"])
def test_long_names(write, name, tmp_path):
    write(tmp_path / name)
    assert os.listdir(tmp_path) == [name]


@POSIX
def test_a_draft_is_private_and_the_file_keeps_its_rights(tmp_path):
    path, plain = tmp_path / "a", tmp_path / "plain"
    plain.touch()
    _files.write_atomically(path, [b"old"])
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 5678)
    before = path.stat()

    def chunks():
        (draft,) = tmp_path.glob(".a.*")
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600
        yield b"new"

    _files.write_atomically(path, chunks())
    for name in ("st_mode", "st_uid", "st_gid"):
        assert getattr(path.stat(), name) == getattr(before, name)


def test_only_drafts_known_to_be_dead_are_removed(tmp_path):
    here, dead = _files._machine(), 2**30
    live, foreign, killed, old = drafts = [
        tmp_path / f".batch-1.h5.{pid}.{machine}0123abcd.tmp"
        for pid, machine in [(os.getpid(), here), (dead, "a" * 8), (dead, here), (1, "a" * 8)]
    ]
    for draft in drafts:
        draft.touch()
    os.utime(old, (0, 0))
    _files.remove_dead_drafts(tmp_path, "batch-*.h5")
    assert [draft.exists() for draft in (live, foreign, killed, old)] == [True, True, False, False]
