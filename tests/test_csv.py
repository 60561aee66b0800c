"""Tables of clicks as people save them."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qmonitor as qm

CLICKS = qm.Clicks([0, 0, 2], [0.25, 1.5, 0.125], [0, -2.19, 5], [5, 5, 0.73], ntraj=4, t_max=2)
ROWS = np.c_[CLICKS.trajectory, CLICKS.t, CLICKS.x, CLICKS.k]
HEAD = "trajectory,t,x,k\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("csv") / "clicks.csv"


@pytest.mark.parametrize(
    "clicks",
    [
        CLICKS,
        qm.Clicks([], [], [], [], 3, 0.1),
        qm.Clicks([], [], []),
        qm.Clicks([1], [1 / 3], [2.5], None, 5, 1),
        qm.Clicks([1], [1e-9], [(1, 2)], [(3, 4)], None, 1),
        qm.Clicks([1], [1], [(1, 2)]),
    ],
)
def test_round_trip(clicks, path):
    clicks.to_csv(path)
    assert qm.read_clicks(path) == clicks


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"sep": " "},
        {"sep": "\t", "encoding": "utf-16"},
        {"float_format": "%.3f"},
        {"decimal": ","},
        {"quoting": csv.QUOTE_ALL},
    ],
)
def test_through_pandas(options, path):
    CLICKS.to_csv(path)
    frame = pd.read_csv(path)
    np.testing.assert_array_equal(frame[["trajectory", "t", "x", "k"]], ROWS)
    frame.to_csv(path, **options)
    assert qm.read_clicks(path) == CLICKS


@pytest.mark.parametrize(
    "header", ["", "trajectory t x k", "trajectory,t,x,k", "Run 7: t and x\nTrajectory, T, X, K"]
)
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("form", ["%.18e", "%9.3f"])
def test_from_savetxt(header, delimiter, form, path):
    np.savetxt(path, ROWS, form, delimiter, header=header)
    assert qm.read_clicks(path, 4, 2) == CLICKS
    assert qm.read_clicks(path).ntraj is qm.read_clicks(path).t_max is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "0,1,0,5\n\n0,oops,0,5", "line 4: t must be a finite number, got 'oops'"),
        (HEAD + "0,1,,5", "line 2: x .* empty"),
        (HEAD + "0,nan,0,5", "line 2: t"),
        (HEAD + "0,1_0,0,5", "line 2: t"),
        (HEAD + "#N/A,1,0,5", "line 2: trajectory"),
        (HEAD + "0.5,1,0,5", "line 2: trajectory must be a whole"),
        (HEAD + "0,-1,0,5", "line 2: t must be 0 or more"),
        (HEAD + "0,1,0,5\n0,1,5,0,5", "line 3 has 5 cells"),
        (HEAD + "0,1,0,5\n0,1", "line 3 has 2 cells"),
        (HEAD + "0,1,0,5\n" + HEAD, "line 3: trajectory"),
        ("0,1,0,5\n" + HEAD + "0,2,0,5", "line 1 holds numbers"),
        ('trajectory,t,x,k,note\n0,1,0,5,"a\n0,2,0,5,b"', "line 2 opens a quote"),
        (HEAD + '0,"1,234",0,5', "line 2: .*ambiguous"),
        ("trajectory;t;x;k\n0;0,5;0;5\n0;1.234;0;5", "line 3: .*ambiguous"),
        (HEAD + "0,1,0,5\n1.000,1,0,5", "line 3: .*ambiguous"),
        ("trajectory,t,time,x,k\n0,1,2,0,5", "two columns are named t"),
        ("t,x,k\n1,0,5", "no column trajectory"),
        ("a,b,c,d\n0,1,0,5", "line 1.*does not name"),
        ("# k x time run\n0 1 0 5", "line 1|no column"),
        ("0 1 0 5 6", "no header"),
        ("", "no header"),
        ("PK\x03\x04", "workbook"),
        ("trajectory,t,x,k,ntraj\n0,1,0,5,2\n1,1,0,5,3", "line 3: ntraj is 3, but line 2"),
        ("# ntraj = 2, t_max = 1\n" + HEAD + "2,1,0,5", "line 3: trajectory must be below ntraj=2"),
        ("# ntraj = 2, t_max = 1\n" + HEAD + "1,2,0,5", "line 3: t must be at most"),
    ],
)
def test_message_names_the_line_and_the_cause(text, words, path):
    path.write_text(text)
    with pytest.raises(ValueError, match=rf"clicks\.csv: .*({words})"):
        qm.read_clicks(path)


def test_an_argument_may_not_contradict_the_file(path):
    CLICKS.to_csv(path)
    with pytest.raises(ValueError, match="ntraj is 4, but the argument gives 9"):
        qm.read_clicks(path, ntraj=9)


def test_a_repeated_row_is_kept_and_pointed_out(path):
    path.write_text(HEAD + "0,1,0,5\n1,1,0,5\n0,1,0,5")
    with pytest.warns(UserWarning, match="lines 2 and 4"):
        assert len(qm.read_clicks(path)) == 3


numbers = st.floats(-1e6, 1e6)


@settings(max_examples=300)
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 5000), st.floats(0, 10), numbers, numbers),
        min_size=1,
        max_size=6,
        unique_by=lambda row: row[:2],
    ),
    order=st.permutations(range(5)),
    marks=st.sampled_from([",.", "\t.", ";,", ";.", " .", "|."]),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
    ),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    title=st.sampled_from(["", "Clicks, Zürich", "# run 7", "sep=;", "2026-01-05"]),
    note=st.text('aé ,;"#', min_size=1, max_size=4).map("n{}".format),
    gaps=st.booleans(),
)
def test_any_way_of_saving_gives_the_same_record(
    path, rows, order, marks, encoding, ending, case, title, note, gaps
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], lineterminator=ending)
    writer.writerow([title])
    writer.writerow([case(["trajectory", "t", "x", "k", "note"][i]) for i in order])
    for row in rows:
        cells = [*(repr(value).replace(".", marks[1]) for value in row), note]
        writer.writerows([[cells[i] for i in order], *[[""] * 5] * gaps])
    path.write_bytes(text.getvalue().encode(encoding))
    assert qm.read_clicks(path) == qm.Clicks(*zip(*rows))


@settings(max_examples=400)
@given(st.integers(17, 60), st.binary(max_size=3) | st.text(',;" \t-x', max_size=3).map(str.encode))
def test_damage_never_loses_a_row_in_silence(path, place, junk):
    whole = (HEAD + "0,0.25,0,5\n0,1.5,-2.19,5\n2,0.125,5,0.73\n3,0.5,5,5\n").encode()
    path.write_bytes(whole[:place] + junk.replace(b"#", b"") + whole[place:])
    try:
        outcome = len(qm.read_clicks(path))
    except ValueError as error:
        outcome = str(error)
    assert outcome == 4 or "line" in outcome
