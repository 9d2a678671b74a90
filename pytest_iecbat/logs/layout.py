"""Finds a table's header, and what each of its columns holds."""

import difflib
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from pytest_iecbat.config.logs import Hints, Role
from pytest_iecbat.logs import headings, parsing
from pytest_iecbat.logs.headings import CLOCK, TEMPERATURE, UNITS, Heading
from pytest_iecbat.logs.limits import LogError
from pytest_iecbat.logs.profiles import COMMON, UNIT_IN_NAME, Profile, profile_of
from pytest_iecbat.logs.table import Row

CLOCKS: tuple[Role, ...] = ("time", "step_time", "date")
DATE = "date"
_FIGURE = re.compile(r"[\s=\"]*[-+−]?[.,]?\d")
_STARTED = re.compile(r"(start time|start of test|date of test|started(?: on)?)\W+(.+)", re.I)


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: str = ""

    def __str__(self) -> str:
        return f"'{self.heading}'" if self.heading else f"column {self.index + 1}"


@dataclass
class Layout:
    profile: Profile
    header: list[Heading]
    columns: dict[Role, Column]
    first: int
    """Where the readings begin, among the rows that were searched."""
    indent: int = 0
    """Empty cells before each reading, where rows for cycles and steps stand between them."""
    mark: str = "."
    unit_row: list[str] = field(default_factory=list)
    started_s: tuple[float, float] | None = None
    """As the title rows give it, in both orders of day and month."""
    time_of_day: Column | None = None
    """If it stands apart from the date."""
    notes: list[str] = field(default_factory=list)

    @property
    def clock(self) -> Role:
        return next(role for role in CLOCKS if role in self.columns)


def find_layout(path: Path, head: Sequence[Row], hints: Hints, needed: Sequence[Role]) -> Layout:
    """`needed` are the roles that the table must have besides a clock."""
    layout = _by_number(head, hints, needed) or _by_name(path, head, hints, needed)
    _take_unit_row(layout, head)
    rows = [row for _, row in head[layout.first :]]
    if layout.profile.nested:
        indent = next(i for i, heading in enumerate(layout.header) if heading.text)
        layout.indent = indent if any(not "".join(row[:indent]).strip() for row in rows) else 0
    rows = [row for row in rows if not "".join(row[: layout.indent]).strip()]

    def sample(column: Column) -> list[str]:
        found = (row[column.index] for row in rows if len(row) > column.index)
        return [cell for cell in found if _FIGURE.match(cell) or _parses(parsing.moments_s, cell)]

    if not rows:
        raise LogError(path, "has a header but no readings. Export the records of the test")
    _read_clocks(layout, sample)
    figures = [cell for r, c in layout.columns.items() if r in UNITS for cell in sample(c)]
    if not (mark := hints.decimal or parsing.decimal_mark(figures)):
        example = next(cell for cell in figures if "," in cell)
        problem = f"the comma in '{example}' may be a decimal comma or set off thousands"
        raise LogError(path, f"{problem}. Give the decimal mark with --decimal")
    layout.mark = mark
    _settle_units(path, layout, hints, needed)
    for _, row in head[: layout.first]:
        for text in (*row, *map(" ".join, pairwise(row))):
            if (found := _STARTED.search(text[:200])) and _parses(parsing.moments_s, found[2]):
                layout.started_s = parsing.moments_s(found[2])
    return layout


def is_header(row: Sequence[str], needed: Sequence[Role]) -> bool:
    header = [headings.parse(cell) for cell in row]
    return not _missing(_match(header, {}, 0), needed)


def _by_number(head: Sequence[Row], hints: Hints, needed: Sequence[Role]) -> Layout | None:
    """Where the user has numbered the columns that matter, there need be no header."""
    numbered = {role: n for role, n in hints.columns.items() if isinstance(n, int)}
    vital = [n for role, n in numbered.items() if role in (*CLOCKS, *needed)]
    if not (set(needed) <= set(numbered) and set(CLOCKS) & set(numbered)):
        return None
    for at, (_, row) in enumerate(head):
        if len(row) >= max(vital) and all(_FIGURE.match(row[n - 1]) for n in vital):
            start = at - 1 if at > 1 and _is_unit_row(head[at - 1][1]) else at
            above = head[start - 1][1] if start else []
            names = above if len(above) >= max(vital) else [""] * len(row)
            return _match([headings.parse(name) for name in names], hints.columns, start)
    return None


def _by_name(path: Path, head: Sequence[Row], hints: Hints, needed: Sequence[Role]) -> Layout:
    best: Layout | None = None
    for at, (line, row) in enumerate(head):
        if len(row) < 2 or 2 * sum(bool(_FIGURE.match(cell)) for cell in row) >= len(row):
            continue
        layout = _match([headings.parse(cell) for cell in row], hints.columns, at + 1)
        if not _missing(layout, needed):
            _check_choice(path, line, layout, hints, needed)
            return layout
        if not best or (len(layout.columns), len(row)) > (len(best.columns), len(best.header)):
            best = layout
    if not head:
        raise LogError(path, "is empty. Export the log again")
    missing = _missing(best, needed) if best else ["time", *needed]
    example = " ".join(f"--column {role}=NAME-or-NUMBER" for role in missing)
    seen = f"among {_listed(best.header)}" if best else "since the file has no header"
    raise LogError(path, f"no column for {', '.join(missing)} was found {seen}. Give {example}")


def _match(header: list[Heading], given: dict[Role, str | int], first: int) -> Layout:
    profile = profile_of({heading.name for heading in header})
    found: dict[Role, int] = {}
    for role, wanted in given.items():
        if (index := _index(header, wanted)) is not None:
            found[role] = index
    for role in (role for role in COMMON if role not in given):
        units = {"", *UNITS.get(role, ()), *([CLOCK] if role in CLOCKS else [])}
        free = [(i, h) for i, h in enumerate(header) if h.unit in units and i not in found.values()]
        matches = (i for name in profile.names(role) for i, h in free if h.name == name)
        if (index := next(matches, None)) is not None:
            found[role] = index
    columns = {role: Column(i, header[i].text, header[i].unit) for role, i in found.items()}
    return Layout(profile, header, columns, first)


def _index(header: Sequence[Heading], wanted: str | int) -> int | None:
    if isinstance(wanted, int):
        return wanted - 1 if wanted <= len(header) else None
    name = headings.parse(wanted).name
    exact = [i for i, heading in enumerate(header) if heading.text == wanted]
    alike = [i for i, heading in enumerate(header) if heading.name == name]
    return next(iter(exact or alike), None)


def _missing(layout: Layout, needed: Sequence[Role]) -> list[Role]:
    clock: list[Role] = [] if layout.columns.keys() & set(CLOCKS) else ["time"]
    return clock + [role for role in needed if role not in layout.columns]


def _check_choice(
    path: Path, line: int, layout: Layout, hints: Hints, needed: Sequence[Role]
) -> None:
    texts = [heading.text for heading in layout.header]
    for role in hints.columns.keys() - layout.columns.keys():
        close = difflib.get_close_matches(wanted := str(hints.columns[role]), texts, 1)
        remedy = f"Did you mean '{close[0]}'" if close else f"It has {_listed(layout.header)}"
        raise LogError(path, f"has no column '{wanted}'. {remedy}{'?' * len(close)}", line)
    for role in needed:
        column = layout.columns[role]
        if texts.count(column.heading) > 1 and not isinstance(hints.columns.get(role), int):
            problem = f"several columns are named {column}. Give --column {role}=NUMBER"
            raise LogError(path, problem, line)
    voltage = layout.columns.get("voltage")
    if voltage and "ewe" in voltage.heading.lower() and "voltage" not in hints.columns:
        layout.notes += [
            f"The voltage is {voltage}, against a reference electrode. For the whole cell, "
            f"give --column 'voltage={heading.text}'."
            for heading in layout.header
            if heading.name == "eweece"
        ]


def _listed(header: Sequence[Heading]) -> str:
    return ", ".join(repr(heading.text[:40]) for heading in header[:40] if heading.text)


def _is_unit_row(row: Sequence[str]) -> bool:
    return not any(_FIGURE.match(cell) and cell.strip() != "1" for cell in row) and any(
        headings.unit_of(cell) not in ("", "1") for cell in row
    )


def _take_unit_row(layout: Layout, head: Sequence[Row]) -> None:
    if layout.first < len(head) and _is_unit_row(row := head[layout.first][1]):
        layout.first += 1
        layout.unit_row = row
        for role, column in layout.columns.items():
            text = "".join(row[column.index : column.index + 1]).strip("[]() -")
            if role in UNITS and text and not column.unit:
                # Digatron puts the name of the sensor where the unit of a temperature belongs.
                strange = "" if UNITS[role] is TEMPERATURE else text
                layout.columns[role] = replace(column, unit=headings.unit_of(text) or strange)


def _parses(parser: Callable[[str], object], cell: str) -> bool:
    with suppress(ValueError):
        parser(cell)
        return True
    return False


def _read_clocks(layout: Layout, sample: Callable[[Column], list[str]]) -> None:
    """What a clock's cells look like counts for more than what its heading says."""
    columns = layout.columns
    for role in (role for role in CLOCKS if role in columns):
        seen = sample(column := columns[role])[:20]
        if any(_parses(parsing.duration_s, cell) for cell in seen):
            columns[role] = replace(column, unit=CLOCK)
        elif any(_parses(parsing.moments_s, cell) for cell in seen):
            del columns[role]
            columns["date"] = replace(column, unit=DATE)
    date, time = columns.get("date"), columns.get("time")
    if date and date.unit == CLOCK:
        columns.setdefault("time", columns.pop("date"))
    elif date and time and date.unit != DATE and time.unit == CLOCK:
        both = zip(sample(date)[:1], sample(time), strict=False)
        if any(_parses(parsing.moments_s, " ".join(pair)) for pair in both):
            layout.time_of_day, columns["date"] = columns.pop("time"), replace(date, unit=DATE)


def _settle_units(path: Path, layout: Layout, hints: Hints, needed: Sequence[Role]) -> None:
    for role, column in list(layout.columns.items()):
        if role not in UNITS or role == "date":
            continue
        if column.unit == CLOCK and role not in hints.units:
            continue
        known, given = UNITS[role], hints.units.get(role)
        unit = (headings.unit_of(given) or given) if given else column.unit
        unit = unit or UNIT_IN_NAME.get(layout.header[column.index].name, "")
        unit = unit or layout.profile.units.get(role, "C" if known is TEMPERATURE else "")
        # The dates can tell the unit of a clock, once all of them are read.
        if unit in known or (not unit and role in CLOCKS and "date" in layout.columns):
            layout.columns[role] = replace(column, unit=unit)
        elif given or role in (layout.clock, *needed, *hints.columns):
            raise LogError(
                path,
                ask_unit(
                    role, column, f"is '{unit}', which is not known" if unit else "is not given"
                ),
            )
        else:
            del layout.columns[role]
            layout.notes.append(f"{column} is not used: {ask_unit(role, column, 'is not known')}.")


def ask_unit(role: Role, column: Column, problem: str) -> str:
    return f"the unit of {column} {problem}. Give --unit {role}={'|'.join(UNITS[role])}"
