"""`read_clicks`: from columns of cells to a record."""

import contextlib
import os
import re
from pathlib import Path
from typing import TextIO

import numpy as np

from .. import _checks as check
from .._files import as_path
from .._limits import require_memory, warn
from .._types import Array
from ..results import Clicks
from .columns import NUMBER, Columns, read_carefully, read_quickly
from .table import Table, decoded, read_table

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand, or about one
_SETTING = re.compile(r"\b(ntraj|t_max)\s*[=:]\s*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\w.])", re.I)
# Bounds on the peak memory, which the tests hold the readers to.
_ROW_BYTES = 150  # six numbers, and the copies that `Clicks` makes of them
_CELL_BYTES = 16  # a short cell, kept as text by the careful reader
_TEXT_BYTES = 1.5  # for each byte of a longer cell, in a store that grows in steps


def read_clicks(
    path: str | os.PathLike[str], ntraj: int | None = None, t_max: float | None = None
) -> Clicks:
    """Read a table of clicks, as `Clicks.to_csv`, a spreadsheet, pandas or `np.savetxt` writes it.

    The columns are `trajectory`, `t`, `x` and `k`, in any order. No row is ever dropped: a bad cell
    or an ambiguous number is an error that names its line.

    Args:
        path: The file.
        ntraj: The number of trajectories, those with no click included, unless the file says.
        t_max: How long each was watched, unless the file says. Neither is ever guessed.

    Returns:
        `Clicks`.
    """
    source = as_path("path", path)
    given = {
        "ntraj": None if ntraj is None else check.integer("ntraj", ntraj, least=1),
        "t_max": None if t_max is None else check.non_negative("t_max", t_max),
    }
    try:
        with source.open("rb") as file:
            text, count, size = decoded(file)
            with text:
                clicks, notes = _read(source, text, count, size, given)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    for note in notes:
        warn(note, UserWarning)
    return clicks


def _read(
    source: Path, text: TextIO, count: int, size: int, given: dict[str, float | None]
) -> tuple[Clicks, list[str]]:
    """The record and its warnings. Every error is in the careful reader's words."""
    what, remedy = f"Reading {source}", "Split the file, or use HDF5."
    require_memory(_ROW_BYTES * count, what, remedy)
    table = read_table(text)
    with contextlib.suppress(ValueError):
        return _record(table, read_quickly(table, count), given)
    need = (_ROW_BYTES + _CELL_BYTES * len(table.known)) * count + _TEXT_BYTES * size
    require_memory(need, f"{what}, which is not all plain numbers,", remedy)
    try:
        return _record(table, read_carefully(table, count, table.named), given)
    except ValueError as error:
        fault = str(error)
    if table.named:  # rows that start with #, and break a rule, may be comments after all
        with contextlib.suppress(ValueError):
            clicks, notes = _record(table, read_carefully(table, count, False), given)
            return clicks, [f"{note}. If read as rows, {fault}" for note in notes[:1]] + notes[1:]
    raise ValueError(fault)


def _record(
    table: Table, columns: Columns, given: dict[str, float | None]
) -> tuple[Clicks, list[str]]:
    cells, lines = columns.cells, columns.lines
    text = cells["t"].dtype != float
    plane = "y" in cells and "k" not in cells
    positions, momenta = (["x", "y"], ["kx", "ky"]) if plane else (["x"], ["k"])
    if not any(
        name in cells and (not text or any(cells[name]) or not any(cells["t"])) for name in momenta
    ):
        momenta = []
    if "trajectory" not in cells and given["ntraj"] == 1:
        cells["trajectory"] = np.full(len(lines), "0" if text else 0.0)
    names = ["trajectory", "t", *positions, *momenta]
    for name in names:
        if name not in cells:
            hint = ", or pass ntraj=1 if all clicks are of one" * (name == "trajectory")
            raise ValueError(f"it has no column {name}; add it{hint}")
    extents = [name for name in given if name in cells]
    if text:
        _require_one_decimal_mark(columns, table.delimiter, names + extents)
    ntraj, t_max = (_setting(table, columns, name, value) for name, value in given.items())

    # A record with no click keeps its ntraj and t_max in a row with nothing else.
    if text and len(lines) == 1 and extents and not any(cells[name][0] for name in names):
        cells, lines = {name: cells[name][:0] for name in names}, lines[:0]
    values = {name: _numbers(name, cells[name], lines) for name in names}
    number, t = values["trajectory"], values["t"]
    for name, wrong, rule in [
        (
            "trajectory",
            (number < 0) | (number != np.floor(number)) | (number > 2**53),
            "a whole number from 0 up",
        ),
        (
            "trajectory",
            number >= (ntraj or np.inf),
            f"below ntraj={ntraj or 0:.0f}, counting from 0",
        ),
        ("t", t < 0, "0 or more"),
        ("t", t > (np.inf if t_max is None else t_max), f"at most t_max={t_max}"),
    ]:
        for i in np.flatnonzero(wrong)[:1]:
            raise ValueError(f"line {lines[i]}: {name} must be {rule}, got {cells[name][i]}")
    del number, t
    cells.clear()  # so that each column is freed as its sorted copy is made
    notes = _unread(columns.unread) + _sort(values, lines)
    if columns.total:
        name = check.brief(columns.total)
        notes.append(f"line {lines[-1]}, {name}, is read as a click; remove it if it is a summary")

    def outcomes(parts: list[str]) -> Array:
        return np.stack([values.pop(name) for name in parts], axis=1) if plane else values[parts[0]]

    k = outcomes(momenta) if momenta else None
    count = None if ntraj is None else check.integer("ntraj", ntraj, least=1)
    return Clicks(values["trajectory"], values["t"], outcomes(positions), k, count, t_max), notes


def _unread(lines: list[int]) -> list[str]:
    listed = ", ".join(f"line {n}" for n in lines[:10]) + f" ({len(lines):,} in all)" * (
        len(lines) > 10
    )
    return [
        f"{listed}: what looks like a row is not read, since it is in a comment, a title, the "
        "header or another row. If it is a click, give it its own line below the header, with no #"
    ] * bool(lines)


def _sort(values: dict[str, Array], lines: Array) -> list[str]:
    """Sort by trajectory and time, as complex numbers are sorted, and point out repeats."""
    number, t = values["trajectory"], values["t"]
    if np.all((number[1:] > number[:-1]) | ((number[1:] == number[:-1]) & (t[1:] > t[:-1]))):
        return []
    order = np.argsort(number + 1j * t, kind="stable")
    del number, t
    for name in values:
        values[name] = values[name][order]
    same = (np.diff(values["trajectory"]) == 0) & (np.diff(values["t"]) == 0)
    tied = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
    tied = tied[np.lexsort([column[tied] for column in values.values()][::-1])]
    repeats = np.flatnonzero(np.all([v[tied[1:]] == v[tied[:-1]] for v in values.values()], axis=0))
    return [
        f"lines {lines[order[tied[i]]]} and {lines[order[tied[i + 1]]]} hold the same click "
        f"({len(repeats):,} such repeats in all). Both are kept; remove one if it is a copy"
        for i in repeats[:1]
    ]


def _require_one_decimal_mark(columns: Columns, delimiter: str | None, names: list[str]) -> None:
    seen: dict[str, tuple[int, str, str]] = {}
    surely_decimal = delimiter == ";"
    fixed = all("," in cell or "." in cell for cell in columns.cells["trajectory"])
    for name in names:
        # With a fixed number of decimals, every trajectory's number has a mark.
        counted = name in ("trajectory", "ntraj") and not fixed
        for line, cell in zip(columns.lines, columns.cells[name]):
            if "," in cell or "." in cell:
                seen.setdefault("," if "," in cell else ".", (line, name, cell))
                surely_decimal |= "," in cell and not _GROUPED.fullmatch(cell)
                if counted and _GROUPED.fullmatch(cell):
                    raise ValueError(_ambiguous(line, name, cell))
    if "," in seen and not surely_decimal:
        raise ValueError(_ambiguous(*seen[","]))
    if len(seen) == 2:
        (line, name, cell), (other, _, second) = sorted(seen.values(), reverse=True)
        raise ValueError(
            f"line {line}: {name} is {check.brief(cell)}, but line {other} has "
            f"{check.brief(second)}. Mixed commas and points are ambiguous; use one decimal mark, "
            "and no thousands separator"
        )


def _ambiguous(line: int, name: str, cell: str) -> str:
    return (
        f"line {line}: {name} is {cell!r}, which is ambiguous: its mark may be a decimal one, or "
        "separate thousands. Save the file with decimal points and no thousands separator"
    )


def _numbers(name: str, cells: Array, lines: Array) -> Array:
    plain = (c.replace(",", ".").replace("−", "-") if NUMBER.fullmatch(c) else "nan" for c in cells)
    values = cells if cells.dtype == float else np.fromiter(map(float, plain), float, len(cells))
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        found = check.brief(cells.item(i)) if cells[i] else "an empty cell"
        raise ValueError(f"line {lines[i]}: {name} must be a finite number, got {found}")
    return values


def _setting(table: Table, columns: Columns, name: str, given: float | None) -> float | None:
    """`ntraj` or `t_max`: from the argument, a column, or a title such as `# ntraj = 100`."""
    cells, lines = columns.cells.get(name, np.empty(0)), columns.lines
    changes = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]][: len(cells)])
    places = {cell: lines[i] for i in changes[::-1] if (cell := str(cells[i]))}
    for line, title in table.titles:
        for cell in (m[2] for m in _SETTING.finditer(title) if m[1].lower() == name):
            if _GROUPED.fullmatch(cell) and (name == "ntraj" or "," in cell):
                raise ValueError(_ambiguous(line, name, cell))
            places[cell] = line
    origin = "the argument"
    for line, cell in sorted(zip(places.values(), places)):
        value = float(_numbers(name, np.array([cell], object), np.array([line]))[0])
        if given is None:
            given, origin = value, f"line {line}"
        elif not np.isclose(value, given, rtol=1e-9 * (name == "t_max"), atol=0):
            raise ValueError(f"line {line}: {name} is {cell}, but {origin} gives {given:.10g}")
    return given
