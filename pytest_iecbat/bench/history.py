"""What the journal holds of one test."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pytest_iecbat.bench.metrology.gauges import Gauges, gauges_at, station_copies
from pytest_iecbat.bench.outcome import Outcome
from pytest_iecbat.bench.steps.base import StepResult
from pytest_iecbat.evidence.journal import Journal, Key


@dataclass
class RecordedStep:
    key: Key
    at_s: float
    kind: str
    title: str
    request: dict[str, Any]
    basis: dict[str, Any]
    cycle: int
    result: StepResult | None = None
    gauges: Gauges = field(default_factory=Gauges)


@dataclass
class History:
    test: str
    attempt: int = 1
    steps: list[RecordedStep] = field(default_factory=list)
    outcome: Outcome | None = None
    accepted: dict[str, tuple[str, str]] = field(default_factory=dict)
    """Who accepted each deviation, and why."""
    sites: list[dict[str, Any]] = field(default_factory=list)
    """The chambers, channels and instruments used, as they were taken up."""
    repeated: tuple[str, str] | None = None
    """Who asked for this attempt, and why."""
    earlier: list["History"] = field(default_factory=list)
    last_seq: int = 0
    folder: Path = Path()
    """Of the journal, which holds the attachments."""

    @classmethod
    def load(cls, journal: Journal, test: str) -> Self:
        """The latest attempt, with those before it."""
        history, stations, gauges = cls(test), station_copies(journal), Gauges()
        kinds = ("step", "result", "outcome", "accept", "site", "repeat")
        for entry in journal.entries(*kinds, test=test):
            body = entry.body
            if entry.kind in ("step", "result"):
                history.outcome = None
            if entry.kind == "step":
                history.steps.append(RecordedStep(entry.key, entry.at_s, **body))
            elif entry.kind == "result":
                history.steps[entry.key.step - 1].result = StepResult.parse(body)
                gauges = gauges_at(entry.seq, stations, history.sites, gauges)
                history.steps[entry.key.step - 1].gauges = gauges
            elif entry.kind == "outcome":
                history.outcome = Outcome.parse(body)
            elif entry.kind == "accept":
                history.accepted[body["deviation"]] = (body["by"], body["reason"])
            elif entry.kind == "site":
                history.sites.append(body)
            else:
                earlier: list[History] = [*history.earlier, history]
                why = (body["by"], body["reason"])
                history = cls(test, entry.key.attempt, repeated=why, earlier=earlier)
            history.last_seq = entry.seq
        history.folder = journal.folder
        return history

    @property
    def counts(self) -> bool:
        """Whether it holds anything that a report may not leave out."""
        failed = self.outcome is not None and self.outcome.verdict == "fail"
        return bool(self.steps or self.earlier or failed)

    @property
    def instruments(self) -> list[str]:
        return list(dict.fromkeys(name for site in self.sites for name in site["instruments"]))
