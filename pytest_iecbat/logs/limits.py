"""How large a log may be, and the error for one that cannot be read."""

from pathlib import Path

from pytest_iecbat.errors import IecbatError

MOST_BYTES = 32 << 30
MOST_UNPACKED_BYTES = 4 << 30
"""Of a workbook or a Neware binary file."""
MOST_LINE_CHARS = 1_000_000
HEAD_LINES = 5_000
"""The header must come within so many lines."""
MOST_STEPS = 200_000


class LogError(IecbatError):
    """A log cannot be read, or cannot be read for certain."""

    def __init__(self, path: Path, problem: str, line: int = 0):
        end = "" if problem.endswith("?") else "."
        super().__init__(f"{path}: {f'line {line}: ' if line else ''}{problem}{end}")
