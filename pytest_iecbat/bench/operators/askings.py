"""What the journal holds of prompts: which were put to the operator, and which still wait."""

from dataclasses import dataclass
from typing import Any

from pytest_iecbat.bench.operators.prompts import Prompt
from pytest_iecbat.evidence.journal import Journal, Key

MOVES = ("load", "unload")
HANDLING = (*MOVES, "connect")
"""These say where a sample is now, so an old answer is never taken for a new one."""


@dataclass
class Asking:
    """One occasion on which a prompt was put."""

    id: str
    prompt: Prompt
    key: Key
    topic: str
    """Askings of one topic are shown and answered together."""
    at_s: float
    called: bool = False
    """The operator has been called. Until then it waits for the rest of its samples."""
    answer: dict[str, Any] | None = None
    answered_s: float | None = None
    number: int = 0
    """Its place in the journal's order."""

    @property
    def lane(self) -> tuple[str, str]:
        return lane_of(self.prompt, self.key)


def lane_of(prompt: Prompt, key: Key) -> tuple[str, str]:
    """An asking replaces the one before it in its lane."""
    return prompt.sample, "" if prompt.kind in MOVES else key.test


class Askings:
    """Follows the journal, reading only what is new each time."""

    def __init__(self, journal: Journal):
        self.all: dict[str, Asking] = {}
        self.latest: dict[tuple[str, str], Asking] = {}
        self._seq = 0
        self.read(journal)

    def add(self, asking: Asking) -> None:
        asking.number = len(self.all)
        self.all[asking.id] = asking
        self.latest.pop(asking.lane, None)
        self.latest[asking.lane] = asking

    def read(self, journal: Journal) -> None:
        for entry in journal.entries(
            "prompt", "call", "answer", "withdrawn", "repeat", "run", after=self._seq
        ):
            self._seq, body = entry.seq, entry.body
            if entry.kind == "prompt":
                prompt = Prompt.parse(body)
                self.add(Asking(body["asking"], prompt, entry.key, body["topic"], entry.at_s))
            elif entry.kind == "call":
                for name in body["askings"]:
                    self.all[name].called = True
            elif entry.kind == "answer":
                asking = self.all[body["asking"]]
                asking.answer, asking.answered_s = body, entry.at_s
            elif entry.kind == "withdrawn":
                self.drop([a for a in self.waiting() if a.id in body["askings"]])
            elif entry.kind == "repeat":
                self.drop([a for a in self.waiting() if a.lane[1] == entry.key.test])
            else:
                self.drop_meters()
        query = "SELECT 1 FROM entries WHERE kind = 'result' AND (test, attempt, step) = (?, ?, ?)"
        self.drop([a for a in self.waiting() if journal.db.execute(query, a.key).fetchone()])

    def waiting(self) -> list[Asking]:
        """Oldest first."""
        return [asking for asking in self.latest.values() if not asking.answer]

    def drop_meters(self) -> None:
        """A new run may give a meter to another sample first, so it asks afresh."""
        self.drop([asking for asking in self.waiting() if asking.prompt.kind == "connect"])

    def drop(self, askings: list[Asking]) -> None:
        for asking in askings:
            del self.latest[asking.lane]
