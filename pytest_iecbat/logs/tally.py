"""Counts what a reader mends or leaves out, so that a million rows make one note."""


class Tally:
    def __init__(self) -> None:
        self._counts: dict[str, list[int]] = {}

    def add(self, what: str, line: int) -> None:
        self._counts.setdefault(what, [0, line])[0] += 1

    def notes(self) -> list[str]:
        counts = self._counts.items()
        return [f"{what}: {count}; the first is line {line}." for what, (count, line) in counts]
