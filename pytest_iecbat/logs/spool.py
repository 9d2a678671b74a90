"""An array that is kept in a temporary file, so that memory does not grow with a log."""

import bisect
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.readings import Rows

CHUNK = 8192


class Spool:
    def __init__(self, dtype: np.dtype[Any]):
        self.dtype = dtype
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def close(self) -> None:
        self._file.close()

    def add(self, rows: Rows) -> None:
        self._file.seek(self._count * self.dtype.itemsize)
        try:
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError as error:
            remedy = "Free some space, or name another folder in TMPDIR."
            raise IecbatError(f"{tempfile.gettempdir()}: {error.strerror}. {remedy}") from None
        self._count += len(rows)

    def read(self, start: int, stop: int) -> Rows:
        self._file.seek(start * self.dtype.itemsize)
        data = self._file.read(max(0, stop - start) * self.dtype.itemsize)
        return np.frombuffer(bytearray(data), self.dtype)

    def row(self, index: int) -> np.void:
        found: np.void = self.read(index, index + 1)[0]
        return found

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[Rows]:
        stop = self._count if stop is None else stop
        for at in range(start, stop, CHUNK):
            yield self.read(at, min(stop, at + CHUNK))

    def search(self, name: str, value: float, *, after: bool = False) -> int:
        """The first row at which a sorted field reaches the value, or is past it."""
        find = bisect.bisect_right if after else bisect.bisect_left
        return find(range(self._count), value, key=lambda index: self.row(index)[name])
