"""Rows from the formats that need the `logs` extra."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from pytest_iecbat.logs.limits import MOST_UNPACKED_BYTES, LogError

_RECORDS = re.compile(r"(record|detail|channel)(?![a-z])(?!.*chart)", re.IGNORECASE)
"""How Neware and Arbin name the sheets that hold readings, beside others that hold summaries."""
_DAY_ZERO = datetime(1899, 12, 31)


def workbook_rows(path: Path, file: BinaryIO) -> Iterator[tuple[int, list[str]]]:
    """Sheet after sheet, since a long log goes on in the next."""
    with _library(path, "openpyxl", "an .xlsx workbook") as openpyxl:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            sheets = book.worksheets
            for sheet in [each for each in sheets if _RECORDS.match(each.title)] or sheets:
                # Cyclers write a wrong size into the sheet, and the library would stop there.
                sheet.reset_dimensions()
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    yield number, [_text(value) for value in values]


def neware_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    with _library(path, "NewareNDA", "a Neware file") as library:
        frame = library.read(str(path), log_level="CRITICAL")
        yield 1, list(frame.columns)
        for number, values in enumerate(frame.itertuples(index=False), 2):
            yield number, [_text(value) for value in values]


@contextmanager
def _library(path: Path, name: str, what: str) -> Iterator[Any]:
    try:
        module = import_module(name)
    except ImportError:
        remedy = "Run `pip install 'pytest-iecbat[logs]'`, or export it as text"
        raise LogError(path, f"needs {name} to be read. {remedy}") from None
    try:
        if _unpacked_bytes(path) > MOST_UNPACKED_BYTES:
            raise ValueError(f"it holds more than {MOST_UNPACKED_BYTES >> 30} GiB")
        yield module
    except Exception as error:
        raise LogError(path, f"cannot be read as {what}: {error}. Export it as text") from None


def _unpacked_bytes(path: Path) -> int:
    if not zipfile.is_zipfile(path):
        return path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.year == _DAY_ZERO.year + 1:
        # A duration past 24 h, in a cell with the format of a time of day.
        value -= _DAY_ZERO
    if isinstance(value, timedelta):
        return f"0:00:{value.total_seconds():.6f}"
    return "" if value is None else str(value)
