"""From a table's lines to its columns: in bulk if the file is clean, and else cell by cell."""

import csv
import functools
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import threadpoolctl
from scipy.io import mmread

from .._checks import brief
from .._types import Array
from .table import BLOCK, NUMBERS, Table, is_row, lines_from, split

NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+−]?\d+)?", re.ASCII)
_BREAK = re.compile("[\0\n\v\f\x1a\x1c-\x1e\x85\u2028\u2029]")  # each ends a line somewhere
# Units are listed, since a damaged row may hold any other word. Any Greek letter, Å or ħ is one.
_SYMBOL = (
    r"(?:(?:[afpnuµμmck]|(?:femto|pico|nano|micro|milli|centi))?"
    r"(?:[smg]|ev|sec(?:ond)?s?|met(?:er|re)s?)|h|min|microns?|angstroms?|bohr|a_?0|rad|px|pixels?"
    r"|hbar|gamma|sigma|omega|a\.? ?u\.?|arb\.?|units?|[^\0-\x7f\W\d])(?:\^?[-−]?\d|⁻¹)?"
)
_UNIT = re.compile(rf"(?:1 ?/ ?)?{_SYMBOL}(?: ?[ /*·] ?{_SYMBOL})*", re.I)
_NO_UNIT = re.compile(r"[-–—#]*|n[or]?\.?|number|id|index|counts?|\[1\]|\[-?\]|\(-?\)", re.I)
_PLAIN = r"-?(?:9++\.?9*+|\.9++)(?:[eE][-+]?9++)?"


@dataclass
class Columns:
    cells: dict[str, Array]  # text, or numbers from the quick reader
    lines: Array
    unread: list[int]  # the lines that look like rows, but give none
    total: str = ""  # the last row's name, if it is such as Total


def read_quickly(table: Table, count: int) -> Columns:
    """Raises ValueError on any doubt that `read_carefully` would find the same numbers.

    SciPy's Matrix Market reader rounds as `float` does, at thrice the speed of `np.loadtxt`, but it
    overlooks junk. So the rows' shapes are checked first: with every digit a 9, few of them differ.
    """
    unread: list[int] = []
    first, row = next(_rows(table, table.named, unread), (table.first, []))
    # 1.000 is ambiguous as a count, unless every trajectory's number has a point.
    fixed = "." in dict(zip(table.names, row)).get("trajectory", "")
    counts = {"trajectory": rf"(?=9+\.){_PLAIN}"} if fixed else {"trajectory": "9+", "ntraj": "9+"}
    gap = {None: "[ \t]+", " ": " "}.get(table.delimiter, f" *[{table.delimiter}] *")
    pad = " *" * (table.delimiter != " ")
    form = gap.join(counts.get(name, _PLAIN) for name in table.names)
    shape = re.compile(f"{pad}{form}{pad}\n".encode())
    cells, lines, n = {name: np.empty(count) for name in table.known}, np.empty(count, int), 0
    lines_from(table.text, first)
    while block := (table.text.read(BLOCK) + table.text.readline()).rstrip("\x1a").encode():
        block += b"\n" * (not block.endswith(b"\n"))
        codes = np.frombuffer(block, np.uint8)
        nines = np.maximum(codes, (codes - ord("0") < 10) * np.uint8(ord("9"))).tobytes()
        shapes, length = set(io.BytesIO(nines)), np.count_nonzero(codes == ord("\n"))
        if not (row and all(map(shape.fullmatch, shapes - {b"\n"}))):
            raise ValueError("the rows are not all plain numbers")
        filled = np.arange(length)
        if b"\n" in shapes:
            filled = filled[[line != b"\n" for line in io.BytesIO(block)]]
        if size := len(filled):
            block = block.replace((table.delimiter or "\t").encode(), b"\n").replace(b" ", b"\n")
            with _threads().limit(limits=1):  # a block is too small to share
                part = _matrix(block, len(table.names), size)
            for name, i in table.known.items():
                cells[name][n : n + size] = part[i]
            lines[n : n + size] = first + filled
        first, n = first + int(length), n + size
    return Columns({name: column[:n] for name, column in cells.items()}, lines[:n], unread)


def _matrix(numbers: bytes, *shape: int) -> Array:
    head = b"%%%%MatrixMarket matrix array real general\n%d %d\n" % shape
    return np.asarray(mmread(io.BytesIO(head + numbers)))


@functools.cache
def _threads() -> threadpoolctl.ThreadpoolController:
    _matrix(b"0\n", 1, 1)  # loads the reader, so that the controller finds it
    return threadpoolctl.ThreadpoolController().select(internal_api="scipy_mmio")


def read_carefully(table: Table, count: int, named: bool) -> Columns:
    """If `named`, a whole row is read even though it starts with #."""
    cells = {name: np.empty(count, np.dtypes.StringDType()) for name in table.known}
    lines, n, needed = np.empty(count, int), 0, max(table.known.values()) + 1
    unread: list[int] = []
    for number, row in _rows(table, named, unread):
        if len(row) < needed or "".join(row[len(table.names) :]).strip():
            line = next(lines_from(table.text, number))[1]
            raise ValueError(
                f"line {number} has {len(row)} cells, where {len(table.names)} are expected: "
                f"{brief(line.strip())}. Is it cut short, or is a cell split in two?"
            )
        for name, i in table.known.items():
            cells[name][n] = row[i].strip()
        lines[n], n = number, n + 1
    total = row[0] if n and re.match(r"\W*(totals?|sum|mean|average)\b", row[0], re.I) else ""
    return Columns({name: column[:n] for name, column in cells.items()}, lines[:n], unread, total)


def _rows(table: Table, named: bool, unread: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Every line that is passed over, and that looks like a row, is added to `unread`."""
    unread += [number for number, title in table.titles if _rows_in(table, title)]
    if NUMBERS.search(table.header) or _rows_in(table, table.header):
        unread.append(table.first - 1)
    numbered, delimiter, top = lines_from(table.text, table.first), table.delimiter, True
    for number, line in numbered:
        if not (is_row(line) or (named and _is_whole(table, split(line, delimiter)))):
            unread += [number] * bool(_rows_in(table, line))
            continue
        taken = [line]
        if delimiter is None:
            row = split(line, None)
        elif '"' not in line:
            row = line.rstrip("\n").split(delimiter)
        else:
            row = _quoted(number, taken, numbered, delimiter)
        if len(row) > len(table.known) and (taken[1:] or _BREAK.search(line, 0, len(line) - 1)):
            unread += [number] * (_rows_in(table, "".join(taken)) > 1)
        if not (top and _is_units(table, row)):
            yield number, row
        top = False


def _quoted(
    number: int, taken: list[str], later: Iterator[tuple[int, str]], delimiter: str
) -> list[str]:
    def pieces() -> Iterator[str]:
        yield taken[0]
        for _, more in later:  # a quoted cell may hold line breaks, but not whole rows
            if NUMBERS.match(more):
                raise ValueError(f"line {number} opens a quote that swallows the rows below it")
            taken.append(more)
            yield more

    try:
        return next(
            csv.reader(
                pieces(), delimiter=delimiter, skipinitialspace=delimiter != " ", strict=True
            )
        )
    except csv.Error as error:
        raise ValueError(f"line {number} has a stray quote: {error}") from None


def _filled(table: Table, row: list[str]) -> list[str]:
    return [cell for i in table.known.values() if i < len(row) and (cell := row[i].strip())]


def _is_whole(table: Table, row: list[str]) -> bool:
    needed = [i for name, i in table.known.items() if name in ("trajectory", "t", "x")]
    return (
        max(table.known.values()) < len(row)
        and not "".join(row[len(table.names) :]).strip()
        and all(row[i].strip() for i in needed)
        and all(map(NUMBER.fullmatch, _filled(table, row)))
    )


def _rows_in(table: Table, text: str) -> int:
    """How many lines of the text have a row's numbers, with one bad cell at most."""
    found = 0
    for line in _BREAK.split(text):
        forms = (split(form, table.delimiter) for form in (line, line.lstrip('#" \t')))
        marks = ([bool(NUMBER.fullmatch(c)) for c in _filled(table, row)] for row in forms)
        found += any(sum(good) >= max(2, len(good) - 1) for good in marks)
    return found


def _is_units(table: Table, row: list[str]) -> bool:
    units = [cell.strip("[]() ") for cell in _filled(table, row) if not _NO_UNIT.fullmatch(cell)]
    fits = len(row) > 1 and not "".join(row[len(table.names) :]).strip()
    return fits and bool(units) and all(map(_UNIT.fullmatch, units))
