"""Turns a table's rows into numbers in base units. No row is passed over in silence."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from pytest_iecbat.config.logs import Role
from pytest_iecbat.evidence.readings import Rows
from pytest_iecbat.logs import parsing
from pytest_iecbat.logs.headings import CLOCK, UNITS
from pytest_iecbat.logs.layout import DATE, Column, Layout, is_header
from pytest_iecbat.logs.limits import LogError
from pytest_iecbat.logs.table import Row, Table
from pytest_iecbat.logs.tally import Tally

Floats = NDArray[np.float64]
RECORD = np.dtype(
    [
        *((name, "f8") for name in ("time", "step_time", "voltage", "current")),
        *((name, "f8") for name in ("charge_capacity", "discharge_capacity")),
        ("date", "f8", 2),
        ("ambient", "f4"),
        ("surface", "f4"),
        ("line", "i4"),
        ("state", "i1"),
        ("new_step", "?"),
    ]
)
"""`date` is read with the day first, and with the month first."""
CHARGE, REST, DISCHARGE, OTHER = 1, 0, -1, 2
_STATES = (
    (DISCHARGE, r"^d$|dch|disch|dsg|^dis$|^ela$|entlad|放电|(^|_)d_?c[cvp]"),
    (CHARGE, r"^c$|chg|chrg|charg|^cha$|^lad|充电|(^|_)c_?c[cvp]"),
    (REST, r"^r$|rest|^pau|ocv|idle|wait|搁置|静置"),
)
_SUMMARY = re.compile(
    r"\s*((grand |sub)?totals?|sum(me)?|mean|average|avg|m(ax|in)(imum)?|count|gesamt|合计)\W*",
    re.I,
)
"""A spreadsheet's row of totals would pass for a reading."""
_NO_READING = "Lines that hold no reading are left out"
_BATCH = 2048
_SENSIBLE_C = (-150.0, 500.0)
"""A channel with no probe reads far outside this."""
_EXCEL_UNIX_DAY = 25569


@lru_cache(256)
def state_of(cell: str) -> int:
    text = unicodedata.normalize("NFKC", cell).strip().lower()
    return next((state for state, words in _STATES if re.search(words, text)), OTHER)


class Records:
    """Iterating gives arrays of `RECORD`. Afterwards, `notes` says what was left out."""

    def __init__(self, table: Table, layout: Layout, rows: Iterable[Row], needed: Sequence[Role]):
        self.notes: list[str] = []
        self.simulated = False
        self._table, self._layout, self._rows, self._needed = table, layout, rows, needed
        self._vital = [layout.clock, *needed]
        self._reach = 1 + max(layout.columns[role].index for role in self._vital)
        self._width = 1 + max(column.index for column in layout.columns.values())
        self._names = _trimmed(heading.text for heading in layout.header)
        self._openers: dict[int, int] = {}
        """The readings that follow a step's own row, by line, with the state that it gives."""
        self._step, self._state = "", OTHER
        self._unread: tuple[int, str] | None = None
        self._tally = Tally()

    def __iter__(self) -> Iterator[Rows]:
        rows = self._whole(self._readings())
        while batch := list(islice(rows, _BATCH)):
            yield self._parse(batch)
        self._forgive()
        self.notes += self._tally.notes()

    def _readings(self) -> Iterator[Row]:
        indent, width, before = self._layout.indent, len(self._layout.header), 0
        opened, foreign = None, False
        for line, row in self._rows:
            # Line numbers begin again on each sheet, and not every sheet goes on with the log.
            if foreign := (foreign or line < before) and _trimmed(row) != self._names:
                continue
            before = line
            if _SUMMARY.fullmatch(row[0]):
                self._tally.add(_NO_READING, line)
                continue
            if indent and "".join(row[:indent]).strip():
                opened = next((s for s in map(state_of, row) if s != OTHER), OTHER)
                continue
            if len(row) > width and "".join(row[width:]).strip() and not _is_remark(row[0]):
                problem = f"has {len(_trimmed(row))} cells, and the header {width}"
                remedy = "Name every column, and do not use commas both in and between numbers"
                raise LogError(self._table.path, f"{problem}. {remedy}", line)
            if opened is not None:
                self._openers[line], opened = opened, None
            yield line, row

    def _whole(self, rows: Iterator[Row]) -> Iterator[Row]:
        """All but a last line that was cut off."""
        before: list[str] = []
        if not (last := next(rows, None)):
            return
        for row in rows:
            yield last
            before, last = last[1], row
        line, row_cells = last
        cut = len(row_cells) < len(before) or (
            len(row_cells) == self._width == len(before)
            and len(row_cells[-1].strip()) < len(before[-1].strip())
            and _places(row_cells[-1]) < _places(before[-1])
        )
        if self._table.unfinished and cut:
            self.notes.append(f"The last line, {line}, seems cut off and is left out.")
        else:
            yield last

    def _parse(self, batch: list[Row]) -> Rows:
        columns, width = self._layout.columns, max(self._width, len(self._layout.header))
        rows = [row if len(row) >= width else row + [""] * (width - len(row)) for _, row in batch]
        records = np.zeros(len(rows), RECORD)
        records["line"] = [line for line, _ in batch]
        for role in UNITS:
            own = role in columns or not role.endswith("_capacity")
            if role != "capacity":
                records[role] = self._values(role if own else "capacity", rows)
        vital = np.array([_either(records[role]) for role in self._vital])
        short = np.array([len(row) < self._reach for _, row in batch])
        sound = np.isfinite(vital[0]) & ~np.isinf(vital).any(axis=0) & ~short
        if self._unread or not sound.all():
            self._account(batch, sound, vital)
            records, rows = records[sound], [row for row, ok in zip(rows, sound, strict=True) if ok]
        for role in ("step_time", "charge_capacity", "discharge_capacity", "date"):
            records[role][np.isinf(records[role])] = math.nan
        for role in ("ambient", "surface"):
            records[role][(records[role] < _SENSIBLE_C[0]) | (records[role] > _SENSIBLE_C[1])] = (
                math.nan
            )
        for role in self._needed:
            for line in records["line"][np.isnan(records[role])].tolist():
                self._tally.add(f"Rows with no {role}", line)
        if flag := columns.get("simulated"):
            self.simulated |= any(row[flag.index].strip() not in ("", "0") for row in rows)
        self._mark_steps(records, rows)
        return records

    def _values(self, role: Role, rows: list[list[str]]) -> Floats | float:
        """Infinity stands for a cell that cannot be read."""
        if not (column := self._layout.columns.get(role)):
            return math.nan
        texts = [row[column.index] for row in rows]
        if role == "date":
            return self._dates(column, texts, rows)
        if column.unit == CLOCK:
            return _each(parsing.duration_s, texts)
        factor, offset = UNITS[role].get(column.unit, (1, 0))
        return _numbers(texts, self._layout.mark) * factor + offset

    def _dates(self, column: Column, texts: list[str], rows: list[list[str]]) -> Floats:
        if clock := self._layout.time_of_day:
            texts = [f"{text} {row[clock.index]}" for text, row in zip(texts, rows, strict=True)]
        if column.unit == DATE:
            return _each(parsing.moments_s, texts, (math.inf, math.inf))
        count = _numbers(texts, self._layout.mark)
        kinds = [count > 1e11, count > 1e8, (count > 30_000) & (count < 80_000)]
        unix_s = np.select(
            kinds, [count / 1000, count, (count - _EXCEL_UNIX_DAY) * 86400], math.inf
        )
        return np.column_stack((unix_s, unix_s))

    def _account(self, batch: list[Row], sound: NDArray[np.bool_], vital: Floats) -> None:
        """Titles and footers may stand anywhere. A broken reading may only end a table."""
        layout, path = self._layout, self._table.path
        for (line, row), ok, values in zip(batch, sound, vital.T, strict=True):
            if ok and self._unread:
                raise LogError(path, f"{self._unread[1]}. Correct or remove it", self._unread[0])
            if ok:
                continue
            if _trimmed(row) == self._names:
                self._forgive()
            elif len(row) >= self._reach and is_header(row, self._needed):
                problem = "begins a table with other columns. Save each table as a file of its own"
                raise LogError(path, problem, line)
            elif len(row) >= self._reach and np.isfinite(values).any():
                at = int(np.isinf(values).argmax())
                column = layout.columns[self._vital[at]]
                what = "a number" if at else "a time (a number, h:mm:ss, or a date and time)"
                problem = f"{row[column.index][:40]!r} in {column} is not {what}"
                self._unread = self._unread or (line, problem)
            elif _trimmed(row) != _trimmed(layout.unit_row):
                self._tally.add(_NO_READING, line)

    def _forgive(self) -> None:
        if self._unread:
            self.notes.append("The table is read up to line {}, where {}.".format(*self._unread))
            self._unread = None

    def _mark_steps(self, records: Rows, rows: list[list[str]]) -> None:
        step, state = (self._layout.columns.get(role) for role in ("step", "state"))
        states, news = [], []
        for line, row in zip(records["line"].tolist(), rows, strict=True):
            opened = self._openers.pop(line, None)
            name = (step and row[step.index].strip()) or self._step
            now = state_of(row[state.index]) if state else OTHER if opened is None else opened
            changed = now not in (OTHER, self._state)
            news.append(changed or name != self._step or opened is not None)
            # A word such as "end" on a step's last row says nothing of the direction.
            self._step, self._state = name, now if news[-1] else self._state
            states.append(self._state)
        records["state"], records["new_step"] = states, news


def _numbers(texts: list[str], mark: str) -> Floats:
    with suppress(ValueError):
        if mark == ".":
            return np.array(texts, float)
        if "." not in (joined := "\n".join(texts)):
            return np.array(joined.replace(",", ".").split("\n"), float).reshape(len(texts))
    return _each(partial(parsing.number, mark=mark), texts)


def _each(parse: Callable[[str], object], texts: list[str], unread: object = math.inf) -> Floats:
    values = []
    for text in texts:
        try:
            values.append(parse(text))
        except ValueError:
            values.append(unread)
    return np.array(values, float)


def _either(values: Floats) -> Floats:
    """Of a date's two readings, one that is possible."""
    return values if values.ndim == 1 else np.fmin(values[:, 0], values[:, 1])


def _trimmed(row: Iterable[str]) -> list[str]:
    texts = [cell.strip() for cell in row]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _is_remark(cell: str) -> bool:
    return bool(re.match(r"\s*[#\[{~]|.*:\s", cell))


def _places(cell: str) -> int:
    found = re.search(r"[.,](\d*)", cell)
    return len(found[1]) if found else -1
