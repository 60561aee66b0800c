"""A text file as people save it: its encoding, its titles, its header and its delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import BinaryIO, TextIO

import numpy as np

from .._checks import brief

_NAMES = {
    **{name: name for name in ("trajectory", "t", "x", "y", "k", "kx", "ky", "ntraj")},
    **{"traj": "trajectory", "time": "t", "position": "x", "momentum": "k", "tmax": "t_max"},
}
_PLAIN = ["trajectory", "t", "x", "k"]
_DELIMITERS = ("\t", ";", ",", "|", None, " ")  # None is any run of blanks
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = {
    b"PK\x03\x04": "a workbook or a zip file; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x89HDF": "an HDF5 file; use qmonitor.load",
    b"\x1f\x8b": "compressed; unpack it first",
}
_EMPTY = re.compile(r"[\s,;|\"\x1a]*")
# A spreadsheet's #N/A and the like are bad cells, not comments.
_COMMENT = re.compile(r"\s*\"?#(?![A-Z/0]+[!?]|N/A|#+\s*[,;\t])")
_CELL = r"[-+−]?[\d.]++(?:[eE][-+]?\d++)?+"
NUMBERS = re.compile(rf'[\s,;|"]*+{_CELL}(?:[\s,;|"]++{_CELL}){{2,}}+[\s,;|"]*+')
BLOCK = 2**20  # characters read at once: enough to hide the cost of starting SciPy's reader
_LINES_IN_BLOCK = BLOCK // 8  # a block within one endless line takes the memory of so many rows


@dataclass
class Table:
    text: TextIO
    titles: list[tuple[int, str]]
    header: str  # empty if there is none
    first: int  # the line below the header
    delimiter: str | None
    names: list[str]
    known: dict[str, int]
    named: bool  # whether the first column may hold names, such as #3


def decoded(file: BinaryIO) -> tuple[TextIO, int, int]:
    """The text, with a bound on its lines, and its size in bytes."""
    file = file if file.seekable() else io.BytesIO(file.read())
    head = file.read(2000)
    for mark, cause in _BINARY.items():
        if head.startswith(mark):
            raise ValueError(f"it is {cause}")
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    text = io.TextIOWrapper(file, encoding or "utf-8")
    while True:
        text.seek(0)
        try:
            blocks = (block.encode() for block in iter(partial(text.read, BLOCK), ""))
            ends = [int(np.count_nonzero(np.frombuffer(b, np.uint8) == ord("\n"))) for b in blocks]
            return text, 1 + sum(ends) + ends[:-1].count(0) * _LINES_IN_BLOCK, file.tell()
        except UnicodeDecodeError as error:
            if encoding:
                raise ValueError(
                    f"it looks like {encoding} text, but is not: {error.reason}"
                ) from None
        # Code pages agree on all that is read here: names, digits and delimiters are ASCII.
        text = io.TextIOWrapper(text.detach(), "latin-1")


def lines_from(text: TextIO, first: int) -> Iterator[tuple[int, str]]:
    """Numbered lines. The text is at the start of line `first` on return."""
    text.seek(0)
    for _ in range(first - 1):
        text.readline()
    return enumerate((line.replace("\ufeff", "").rstrip("\x1a") for line in text), first)


def read_table(text: TextIO) -> Table:
    """Errors name the line, and leave the file's name to the caller."""
    filled = ((n, line) for n, line in lines_from(text, 1) if not _EMPTY.fullmatch(line))
    titles: list[tuple[int, str]] = []
    for number, line in filled:
        if NUMBERS.fullmatch(line):
            _require_plain(number, line, titles, filled)
            headers, first = [(d, _PLAIN) for d in _DELIMITERS], number
            break
        if headers := _headers(line):
            first = number + 1
            break
        titles.append((number, line))
    else:
        raise ValueError(f"found no header that names the columns {', '.join(_PLAIN)}, and no rows")
    sample = [line for _, line in islice(lines_from(text, first), 200)]
    rows = list(filter(is_row, sample))
    delimiter, names = _layout(headers, rows or sample)
    known = {name: i for i, name in enumerate(names) if name in _NAMES.values()}
    for name in known:
        if names.count(name) > 1:
            raise ValueError(f"line {first - 1}: two columns are named {name}; remove one")
    index = names[0] in ("", "unnamed:0") and any(row[0].isdigit() for row in rows)  # from pandas
    named = names[0] not in known and not index
    return Table(text, titles, line * (first > number), first, delimiter, names, known, named)


def is_row(line: str) -> bool:
    return not (_EMPTY.fullmatch(line) or _COMMENT.match(line))


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except csv.Error:
        return []


def _headers(line: str) -> list[tuple[str | None, list[str]]]:
    """The ways in which a line reads as a header. Case, underscores and units do not count."""
    line = re.sub(r" ?(\([^()]*\)|\[[^\[\]]*\])", "", re.sub(r"^\s*#+ *", "", line))
    found = []
    for delimiter in _DELIMITERS:
        cells = [re.sub(r"[\s_\"'#]", "", cell).lower() for cell in split(line, delimiter)]
        names = [_NAMES.get(cell, cell) for cell in cells]
        # Split at blanks, a title that mentions t and x would pass for a header too.
        wordy = re.search(r"[,;:=]", line) or ("trajectory" not in names and len(names) > 3)
        if {"t", "x"} <= set(names) and not (delimiter in (None, " ") and wordy):
            found.append((delimiter, names))
    return found


def _require_plain(
    number: int, line: str, titles: list[tuple[int, str]], later: Iterator[tuple[int, str]]
) -> None:
    """Rows with no header must be what `np.savetxt` makes of the four columns."""
    for (place, text), _ in zip(later, range(100)):
        if _headers(text):
            raise ValueError(f"line {number} holds numbers, above the header on line {place}")
    wanted = f"name them {', '.join(_PLAIN)}"
    for place, text in titles:
        header = place == titles[-1][0] and 4 in map(len, _all_splits(text.lstrip("# ")))
        if is_row(text) or (header and not re.search("[=:]", text)):
            raise ValueError(
                f"line {place}, {brief(text.strip())}, does not name the columns; {wanted}"
            )
    if 4 not in map(len, _all_splits(line)):
        raise ValueError(f"line {number}: there is no header, and not just four columns; {wanted}")


def _all_splits(line: str) -> list[list[str]]:
    return [split(line, delimiter) for delimiter in _DELIMITERS]


def _layout(
    headers: list[tuple[str | None, list[str]]], rows: list[str]
) -> tuple[str | None, list[str]]:
    """The delimiter that fits most rows. `np.savetxt` may write its header with another."""
    options = [(delimiter, headers[0][1]) for delimiter in _DELIMITERS]

    def fits(option: tuple[str | None, list[str]]) -> int:
        delimiter, names = option
        score = 0
        for cells in (split(row, delimiter) for row in rows):
            score += len(cells) >= len(names) and not "".join(cells[len(names) :]).strip()
            known = (cell.strip() for name, cell in zip(names, cells) if name in _PLAIN)
            score += sum(bool(re.fullmatch(r"[-+−]?\d*[.,]?\d+([eE].*)?", cell)) for cell in known)
        return score

    return max(headers + [option for option in options if option not in headers], key=fits)
