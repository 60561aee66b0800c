"""`read_clicks`: from columns of cells to a record."""

import os
import re

import numpy as np

from .. import _checks as check
from .._files import as_path
from .._limits import warn
from .._types import Array
from ..results import Clicks
from .table import Columns, read_columns

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand, or about one
_SETTING = re.compile(r"\b(ntraj|t_max)\s*[=:]\s*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\w.])", re.I)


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
        return _record(read_columns(source), given)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _record(columns: Columns, given: dict[str, float | None]) -> Clicks:
    cells, lines = columns.cells, np.array(columns.lines, int)
    plane = "y" in cells and "k" not in cells
    positions, momenta = (["x", "y"], ["kx", "ky"]) if plane else (["x"], ["k"])
    if not any(name in cells and (any(cells[name]) or not any(cells["t"])) for name in momenta):
        momenta = []
    if "trajectory" not in cells and given["ntraj"] == 1:
        cells["trajectory"] = ["0"] * len(lines)
    names = ["trajectory", "t", *positions, *momenta]
    for name in names:
        if name not in cells:
            hint = ", or pass ntraj=1 if all clicks are of one" * (name == "trajectory")
            raise ValueError(f"it has no column {name}; add it{hint}")
    extents = [name for name in given if name in cells]
    _require_one_decimal_mark(columns, names + extents)
    ntraj, t_max = (_setting(columns, name, value) for name, value in given.items())

    # A record with no click keeps its ntraj and t_max in a row with nothing else.
    if len(lines) == 1 and extents and not any(cells[name][0] for name in names):
        cells, lines = {name: [] for name in names}, lines[:0]
    values = {name: _numbers(name, cells[name], lines) for name in names}
    number, t = values["trajectory"], values["t"]
    for name, wrong, rule in [
        (
            "trajectory",
            (number < 0) | (number % 1 != 0) | (number > 2**53),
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
    order = np.lexsort(list(values.values())[::-1])
    repeats = np.flatnonzero(~np.diff(np.array(list(values.values()))[:, order]).any(axis=0))
    if len(repeats):
        first, second = sorted(lines[order[repeats[0] : repeats[0] + 2]])
        warn(
            f"lines {first} and {second} hold the same click ({len(repeats):,} such repeats in "
            "all). Both are kept; remove one if it is a copy",
            UserWarning,
        )

    def labels(parts: list[str]) -> Array:
        return np.stack([values[name] for name in parts], axis=1) if plane else values[parts[0]]

    k = labels(momenta) if momenta else None
    count = None if ntraj is None else check.integer("ntraj", ntraj, least=1)
    return Clicks(number, t, labels(positions), k, count, t_max)


def _require_one_decimal_mark(columns: Columns, names: list[str]) -> None:
    seen: dict[str, tuple[int, str, str]] = {}
    surely_decimal = columns.delimiter == ";"
    fixed = all("," in cell or "." in cell for cell in columns.cells["trajectory"])
    for name in names:
        cells = columns.cells[name]
        marked = [(line, name, c) for line, c in zip(columns.lines, cells) if "," in c or "." in c]
        for place in marked:
            line, _, cell = place
            seen.setdefault("," if "," in cell else ".", place)
            surely_decimal |= "," in cell and not _GROUPED.fullmatch(cell)
        # With a fixed number of decimals, every trajectory's number has a mark.
        counted = name in ("trajectory", "ntraj") and not fixed
        for line, _, cell in marked if counted else ():
            if _GROUPED.fullmatch(cell):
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


def _numbers(name: str, cells: list[str], lines: Array) -> Array:
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        plain = cell.replace(",", ".").replace("−", "-")
        values[i] = float(plain) if _NUMBER.fullmatch(plain) else np.nan
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        found = check.brief(cells[i]) if cells[i] else "an empty cell"
        raise ValueError(f"line {lines[i]}: {name} must be a finite number, got {found}")
    return values


def _setting(columns: Columns, name: str, given: float | None) -> float | None:
    """`ntraj` or `t_max`: from the argument, a column, or a title such as `# ntraj = 100`."""
    places = {c: n for n, c in zip(columns.lines[::-1], columns.cells.get(name, [])[::-1]) if c}
    for line, title in columns.titles:
        for cell in (m[2] for m in _SETTING.finditer(title) if m[1].lower() == name):
            if _GROUPED.fullmatch(cell) and (name == "ntraj" or "," in cell):
                raise ValueError(_ambiguous(line, name, cell))
            places[cell] = line
    origin = "the argument"
    for line, cell in sorted(zip(places.values(), places)):
        value = float(_numbers(name, [cell], np.array([line]))[0])
        if given is None:
            given, origin = value, f"line {line}"
        elif not np.isclose(value, given, rtol=1e-9 * (name == "t_max"), atol=0):
            raise ValueError(f"line {line}: {name} is {cell}, but {origin} gives {given:.10g}")
    return given
