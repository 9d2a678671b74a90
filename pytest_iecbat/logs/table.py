"""The rows of a table, one at a time, however the file was saved: text, workbook or Neware binary."""

import codecs
import csv
import io
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path

from charset_normalizer import from_bytes

from pytest_iecbat.logs.binary import neware_rows, workbook_rows
from pytest_iecbat.logs.limits import HEAD_LINES, MOST_BYTES, MOST_LINE_CHARS, LogError

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""

_SAMPLE_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1251", "gb18030", "cp932", "cp949", "cp850", "mac_roman"]
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DIVIDED = re.compile(r"[\t;|]|,\S*,|,\D|\D,|[.:]\S*,")
_FIGURE = re.compile(r"\s*[-+−]?\d[\d.,:/-]*([eE][-+]?\d+)?\s*")


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise LogError(path, f"is larger than {MOST_BYTES >> 30} GiB. Export a part of it")
        if not path.is_file():
            raise LogError(path, "is not a file. Name the cycler's export")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise LogError(path, f"cannot be read: {error.strerror}. Check the path") from None


class Table:
    """Iterating gives the rows that are not blank, and raises `LogError` if the file is no table."""

    def __init__(self, path: Path):
        self.path = path
        self.form = ""
        """How the file was saved, in words."""
        self.unfinished = False
        """The last line that was read has no line end, so it may be cut off."""

    def __iter__(self) -> Generator[Row, None, None]:
        with closing(self._rows()) as rows:
            yield from (row for row in rows if any(map(str.strip, row[1])))

    def _rows(self) -> Generator[Row, None, None]:
        with opened(self.path) as file:
            sample = file.read(_SAMPLE_BYTES)
            file.seek(0)
            if self.path.suffix.lower() in (".nda", ".ndax"):
                self.form = "Neware binary file"
                yield from neware_rows(self.path)
            elif sample.startswith(b"PK\3\4"):
                self.form = "workbook"
                yield from workbook_rows(self.path, file)
            else:
                encoding = _encoding(sample)
                # Figures are ASCII in every code page, so a wrong guess can only spoil a name.
                with io.TextIOWrapper(file, encoding, errors="replace") as text:
                    yield from self._text_rows(text, encoding)

    def _text_rows(self, text: io.TextIOBase, encoding: str) -> Iterator[Row]:
        lines, head, size = self._lines(text), list[str](), 0
        for line in islice(lines, HEAD_LINES):
            head.append(line)
            if (size := size + len(line)) > 4 * _SAMPLE_BYTES:
                break
        if sum(line.count("\0") for line in head[:20]) > 2:
            raise LogError(self.path, "is a binary file. Export it as text, CSV or .xlsx")
        delimiter = _delimiter([line for line in head if line.strip()][-200:])
        self.form = f"{encoding.removesuffix('-sig')} text with {_DELIMITERS[delimiter]}"
        for number, line in enumerate(chain(head, lines), 1):
            self.unfinished = not line.endswith("\n")
            yield number, _split(line, delimiter)

    def _lines(self, text: io.TextIOBase) -> Iterator[str]:
        for number, line in enumerate(iter(partial(text.readline, MOST_LINE_CHARS + 1), ""), 1):
            if len(line) > MOST_LINE_CHARS:
                problem = (
                    f"is longer than {MOST_LINE_CHARS:,} characters. Export the log as a table"
                )
                raise LogError(self.path, problem, number)
            yield line


def _split(line: str, delimiter: str) -> list[str]:
    """Line by line, so that a stray quote in a title cannot swallow the rows after it."""
    line = line.rstrip("\n\0\x1a").lstrip("\ufeff")
    if '"' in line and len(line) < csv.field_size_limit():
        cells = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
        return next(cells)
    return line.split(None if delimiter == " " else delimiter)


def _delimiter(lines: Sequence[str]) -> str:
    """The one by which most of the text falls into figures."""

    def fitness(delimiter: str) -> tuple[int, int]:
        rows = [row for line in lines if len(row := _split(line, delimiter)) > 1]
        figures = (cell for row in rows for cell in row if _FIGURE.fullmatch(cell))
        return sum(len(cell.strip()) + 1 for cell in figures), sum(map(len, rows))

    # Spaces also stand inside cells, so they serve only where nothing else divides the lines.
    divided = sum(bool(_DIVIDED.search(line)) for line in lines)
    return max(_DELIMITERS, key=fitness) if 2 * divided < len(lines) else max("\t;|,", key=fitness)


def _encoding(sample: bytes) -> str:
    for mark, name in _MARKS:
        if sample.startswith(mark):
            return name
    start = sample[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        foreign = b"\n".join(line for line in sample.splitlines() if not line.isascii())[:10_000]
        # A lone degree or micro sign is too little to guess from, and is Western nearly always.
        if not re.search(rb"[\x80-\xff]{2}", foreign):
            return "cp1252"
        estimate = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
        return estimate.encoding if estimate else "cp1252"
    return "utf-8"
