"""The command's output and exit status."""

import pytest

import qmonitor as qm
from qmonitor.cli import main

from .systems import SPARSE, mcsolve

QUICK = ["compare", "--t-max", "1", "--times", "6", "--ntraj", "200"]


def status(arguments):
    try:
        return main([str(a) for a in arguments])
    except SystemExit as stop:
        return stop.code


def test_agreement_with_a_picture(tmp_path, capsys, pyplot):
    assert status([*QUICK, "--k", "-5e0", "--plot", tmp_path / "a.png"]) == 0
    assert "They agree" in capsys.readouterr().out
    assert pyplot.imread(tmp_path / "a.png").std() > 0.05


def test_disagreement():
    assert status([*QUICK, "--sample-gamma", "2"]) == 1


@pytest.mark.parametrize(
    ("bad", "word"),
    [
        (["--gamma", "-1"], "gamma"),
        (["--gamma", "nan"], "gamma"),
        (["--ntraj", "2.5"], "ntraj"),
        (["--t-max", "inf"], "--t-max"),
        (["--spacing", "0.001"], "GB"),
        (["--plot", "missing/a.png"], "missing"),
        (["--plot", "a.txt"], ".png"),
    ],
)
def test_bad_input(bad, word, capsys):
    assert status([*QUICK, *bad]) == 2
    assert word in capsys.readouterr().err


@pytest.mark.parametrize("solvers", [["mesolve", "mesolve"], ["mcsolve", "mcsolve"]])
def test_one_engine_against_the_other(solvers, capsys):
    assert status([*QUICK, "--engine", "qutip", "renewal", "--solvers", *solvers]) == 0
    assert f"against {solvers[1]} (renewal" in capsys.readouterr().out


@pytest.mark.slow
def test_figures(tmp_path, pyplot):
    assert status(["figures", "--quick", "--out", tmp_path / "new"]) == 0
    for number in range(1, 10):
        assert pyplot.imread(tmp_path / "new" / f"figure{number}.png").std() > 0.05


def test_chosen_figures(tmp_path, capsys):
    assert status(["figures", "4", "--out", tmp_path]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["figure4.png"]
    assert status(["figures", "10", "--out", tmp_path]) == 2
    assert "from 1 to 9" in capsys.readouterr().err


def test_save_and_show(tmp_path, capsys):
    assert status([*QUICK, "--seed", "77", "--save", tmp_path / "run.h5"]) == 0
    capsys.readouterr()
    assert status(["show", tmp_path / "run.h5"]) == 0
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("format version 1", "qutip 5", "77", "They agree"))
    assert status(["show", __file__]) == 2
    assert "not HDF5" in capsys.readouterr().err


def test_fit(tmp_path, capsys, pyplot):
    clicks = mcsolve(SPARSE, [4], 500, engine="renewal").clicks
    clicks.to_csv(tmp_path / "a.csv")
    qm.save(clicks, tmp_path / "a.h5")
    expected = f"{qm.fit(SPARSE, clicks).values['gamma']:.3f}"[:-1]
    for name in ("a.csv", "a.h5"):
        assert status(["fit", tmp_path / name, "--gamma", "3", "--plot", tmp_path / "a.png"]) == 0
        assert f"gamma      {expected}" in capsys.readouterr().out
    assert pyplot.imread(tmp_path / "a.png").std() > 0.05

    (tmp_path / "bare.csv").write_text("trajectory,t,x,k\n")
    assert status(["fit", tmp_path / "bare.csv"]) == 2
    assert "--ntraj and --t-max" in capsys.readouterr().err
    assert status(["fit", tmp_path / "bare.csv", "--ntraj", "5", "--t-max", "1"]) == 1
    assert status(["fit", tmp_path / "a.csv", "--spacing", "4"]) == 2
    assert "no detector for click" in capsys.readouterr().err
