"""Reads the table that a shaker or a shock machine exports."""

import re
import tempfile
import unicodedata
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pytest_iecbat.logs.limits import LogError
from pytest_iecbat.logs.parsing import decimal_mark, is_blank, number
from pytest_iecbat.logs.table import Row, Table
from pytest_iecbat.standards.transport.tables import G_N

Array = NDArray[np.float64]
_MOST_ROWS = 1_000_000
_FIGURE = re.compile(r"\W*\d[\d\W]*([eE][-+]?\d+)?\s*")
_NOT_MEASURED = re.compile(r"ref|demand|target|nominal|limit|alarm|abort|tol|upper|lower|drive")


class TraceError(ValueError):
    """A trace cannot be read for certain."""


@dataclass(frozen=True)
class _Quantity:
    names: str
    units: dict[str, float]


_QUANTITIES = {
    "time": _Quantity(
        r"\btime\b|^t\b|elapsed",
        {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60},
    ),
    "frequency": _Quantity(r"freq|^f\b", {"hz": 1}),
    "acceleration": _Quantity(
        r"acc|^a\b|control|measured|response|. gn?$",
        {"g": 1, "gn": 1, "m/s2": 1 / G_N, "m/s^2": 1 / G_N},
    ),
}


def read_trace(data: bytes, *needed: str, optional: str = "") -> dict[str, Array]:
    """Columns of "time" (s), "frequency" (Hz) and "acceleration" (gn), found by their headings."""
    rows = _rows(data)
    for index, (_, cells) in enumerate(rows):
        following = rows[index + 1][1] if index + 1 < len(rows) else []
        has_units = not any(_FIGURE.fullmatch(cell) for cell in following)
        headings = [
            _plain(f"{cell} {following[n] if has_units and n < len(following) else ''}")
            for n, cell in enumerate(cells)
        ]
        found = {name: _columns(cells, name) for name in (*needed, optional) if name}
        if len({found[name][0] for name in needed if found[name]}) == len(needed):
            columns = {n: _choose(n, where, headings) for n, where in found.items() if where}
            return _figures(rows[index + 1 + has_units :], columns)
    raise TraceError(f"no line has a heading for each of {' and '.join(needed)}")


def _rows(data: bytes) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "trace").write_bytes(data)
        try:
            rows = list(islice(Table(path), _MOST_ROWS + 1))
        except LogError as error:
            raise TraceError(str(error).removeprefix(f"{path}: ").rstrip(".")) from None
    if len(rows) > _MOST_ROWS:
        raise TraceError(f"it has more than {_MOST_ROWS:,} lines. Export a part of it")
    return rows


def _plain(heading: str) -> str:
    return " ".join(
        re.sub(r"[_()\[\],]", " ", unicodedata.normalize("NFKC", heading).casefold()).split()
    )


def _columns(cells: list[str], name: str) -> list[int]:
    return [
        n
        for n, cell in enumerate(map(_plain, cells))
        if re.search(_QUANTITIES[name].names, cell) and not _NOT_MEASURED.search(cell)
    ]


def _choose(name: str, columns: list[int], headings: list[str]) -> tuple[int, float]:
    """The one column that holds a quantity, and the size of its unit."""
    units = _QUANTITIES[name].units
    sized = [(n, units[w]) for n in columns for w in units.keys() & headings[n].split()]
    sized = [each for each in sized if "control" in headings[each[0]]] or sized
    if not sized:
        raise TraceError(f"its {name} has no unit. Put one of {', '.join(units)} in the heading")
    if len(sized) > 1:
        raise TraceError(f"it has several columns of {name}. Export only the control channel")
    return sized[0]


def _figures(rows: list[Row], columns: dict[str, tuple[int, float]]) -> dict[str, Array]:
    places = [place for place, _ in columns.values()]
    picked = [(line, [row[n] if n < len(row) else "" for n in places]) for line, row in rows]
    while picked and not any(_FIGURE.fullmatch(cell) for cell in picked[-1][1]):
        picked.pop()
    mark = decimal_mark(cell for _, cells in picked for cell in cells)
    if mark is None:
        raise TraceError(
            "its commas may be decimal marks or set off thousands. Use a decimal point"
        )
    table = []
    for line, cells in picked:
        try:
            if any(map(is_blank, cells)):
                raise ValueError
            table.append([number(cell, mark) for cell in cells])
        except ValueError:
            found = " | ".join(cell.strip()[:20] for cell in cells)
            raise TraceError(f"line {line} lacks a plain number, in '{found}'") from None
    if len(table) < 10:
        raise TraceError(f"it has only {len(table)} readings")
    values = np.array(table).T
    trace = {
        name: each * size for each, (name, (_, size)) in zip(values, columns.items(), strict=True)
    }
    if "time" in trace and (np.diff(trace["time"]) <= 0).any():
        raise TraceError("its time does not rise from line to line")
    return trace
