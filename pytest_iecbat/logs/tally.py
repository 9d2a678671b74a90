"""Counts what a reader mends or leaves out, so that a million rows make one note."""


class Tally:
    def __init__(self) -> None:
        self._counts: dict[str, tuple[int, int]] = {}

    def add(self, what: str, line: int) -> None:
        count, first = self._counts.get(what, (0, line))
        self._counts[what] = (count + 1, min(first, line))

    def notes(self) -> list[str]:
        counts = self._counts.items()
        return [f"{what}: {count}; the first is line {line}." for what, (count, line) in counts]
