"""From a text file as people save it to named columns of cells, each with its line."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .._checks import brief
from .._limits import require_memory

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
_NUMBERS = re.compile(rf'[\s,;|"]*+{_CELL}(?:[\s,;|"]++{_CELL}){{2,}}+[\s,;|"]*+')


@dataclass
class Columns:
    cells: dict[str, list[str]]
    lines: list[int]
    delimiter: str | None
    titles: list[tuple[int, str]]


def read_columns(path: Path) -> Columns:
    """Errors name the line, and leave the file's name to the caller."""
    require_memory(20.0 * path.stat().st_size, f"Reading {path}", "Split the file, or use HDF5.")
    lines = io.StringIO(_decoded(path.read_bytes()), newline=None).readlines()
    filled = ((n, line) for n, line in enumerate(lines, 1) if not _EMPTY.fullmatch(line))
    titles: list[tuple[int, str]] = []
    for number, line in filled:
        if _NUMBERS.fullmatch(line):
            _require_plain(number, line, titles, filled)
            headers, first = [(d, _PLAIN) for d in _DELIMITERS], number
            break
        if headers := _headers(line):
            first = number + 1
            break
        titles.append((number, line))
    else:
        raise ValueError(f"found no header that names the columns {', '.join(_PLAIN)}, and no rows")
    delimiter, names = _layout(
        headers, [line for line in lines[first - 1 :][:200] if _is_row(line)]
    )
    known = {name: i for i, name in enumerate(names) if name in _NAMES.values()}
    for name in known:
        if names.count(name) > 1:
            raise ValueError(f"line {first - 1}: two columns are named {name}; remove one")

    columns = Columns({name: [] for name in known}, [], delimiter, titles)
    needed = max(known.values()) + 1
    for number, row in _rows(lines, first, delimiter):
        if len(row) < needed or "".join(row[len(names) :]).strip():
            raise ValueError(
                f"line {number} has {len(row)} cells, where {len(names)} are expected: "
                f"{brief(lines[number - 1].strip())}. Is it cut short, or is a cell split in two?"
            )
        columns.lines.append(number)
        for name, i in known.items():
            columns.cells[name].append(row[i].strip())
    return columns


def _decoded(data: bytes) -> str:
    for mark, cause in _BINARY.items():
        if data.startswith(mark):
            raise ValueError(f"it is {cause}")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").replace("\ufeff", "")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"it looks like {encoding} text, but is not: {error.reason}") from None
        # Code pages agree on all that is read here: names, digits and delimiters are ASCII.
        return data.decode("latin-1")


def _is_row(line: str) -> bool:
    return not (_EMPTY.fullmatch(line) or _COMMENT.match(line))


def _split(line: str, delimiter: str | None) -> list[str]:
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
        cells = [re.sub(r"[\s_\"'#]", "", cell).lower() for cell in _split(line, delimiter)]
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
        if _is_row(text) or (header and not re.search("[=:]", text)):
            raise ValueError(
                f"line {place}, {brief(text.strip())}, does not name the columns; {wanted}"
            )
    if 4 not in map(len, _all_splits(line)):
        raise ValueError(f"line {number}: there is no header, and not just four columns; {wanted}")


def _all_splits(line: str) -> list[list[str]]:
    return [_split(line, delimiter) for delimiter in _DELIMITERS]


def _layout(
    headers: list[tuple[str | None, list[str]]], rows: list[str]
) -> tuple[str | None, list[str]]:
    """The delimiter that fits most rows. `np.savetxt` may write its header with another."""
    options = headers + [(delimiter, headers[0][1]) for delimiter in _DELIMITERS]

    def fits(option: tuple[str | None, list[str]]) -> int:
        delimiter, names = option
        score = 0
        for cells in (_split(row, delimiter) for row in rows):
            score += len(cells) >= len(names) and not "".join(cells[len(names) :]).strip()
            known = (cell.strip() for name, cell in zip(names, cells) if name in _PLAIN)
            score += sum(bool(re.fullmatch(r"[-+−]?\d*[.,]?\d+([eE].*)?", cell)) for cell in known)
        return score

    return max(options, key=fits)


def _rows(lines: list[str], first: int, delimiter: str | None) -> Iterator[tuple[int, list[str]]]:
    numbered = enumerate(lines[first - 1 :], first)
    for number, line in numbered:
        if not _is_row(line):
            continue
        if delimiter is None or '"' not in line:
            yield (
                number,
                _split(line, None) if delimiter is None else line.rstrip("\n").split(delimiter),
            )
            continue

        def pieces(line: str = line, number: int = number) -> Iterator[str]:
            yield line
            for _, more in numbered:  # a quoted cell may hold line breaks, but not whole rows
                if _NUMBERS.match(more):
                    raise ValueError(f"line {number} opens a quote that swallows the rows below it")
                yield more

        try:
            reader = csv.reader(
                pieces(), delimiter=delimiter, skipinitialspace=delimiter != " ", strict=True
            )
            yield number, next(reader)
        except csv.Error as error:
            raise ValueError(f"line {number} has a stray quote: {error}") from None
