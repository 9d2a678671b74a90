"""What the journal holds of one test."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

from pytest_iecbat.evidence.entries import (
    DeviationAccepted,
    EquipmentUsed,
    LogUsed,
    PositionUsed,
    ProcedureChosen,
    RepeatAsked,
    StepBegun,
)
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.outcome import Outcome, StepResult
from pytest_iecbat.metrology.traceability import Traceability, station_copies, traceability_at
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.procedure.steps.kinds import step_in


@dataclass
class RecordedStep:
    """A step that has begun, with its result if it has ended."""

    key: Key
    at_s: float
    begun: StepBegun
    result: StepResult | None = None
    traceability: Traceability = field(default_factory=Traceability)

    @cached_property
    def asked(self) -> Step:
        """What the test asked for."""
        return step_in(self.begun)

    @property
    def kind(self) -> str:
        return self.begun.kind

    @property
    def title(self) -> str:
        """In the words that it had when it was taken."""
        return self.begun.title

    @property
    def cycle(self) -> int:
        return self.begun.cycle


@dataclass
class History:
    """One attempt at a test."""

    test: str
    attempt: int = 1
    steps: list[RecordedStep] = field(default_factory=list)
    outcome: Outcome | None = None
    procedure: ProcedureChosen | None = None
    accepted: dict[str, tuple[str, str]] = field(default_factory=dict)
    """Who accepted each deviation, and why."""
    equipment: list[EquipmentUsed] = field(default_factory=list)
    """The positions, meters and logs used, as they were taken up."""
    repeated: tuple[str, str] | None = None
    """Who asked for this attempt, and why."""
    earlier: list["History"] = field(default_factory=list)
    last_seq: int = 0
    folder: Path = Path()
    """Of the journal, which holds the attachments."""

    @classmethod
    def load(cls, journal: Journal, test: str) -> Self:
        """The latest attempt, with those before it."""
        with journal.one_state():
            return cls._load(journal, test)

    @classmethod
    def _load(cls, journal: Journal, test: str) -> Self:
        history, stations, traceability = cls(test), station_copies(journal), Traceability()
        types = (
            StepBegun,
            StepResult,
            ProcedureChosen,
            DeviationAccepted,
            EquipmentUsed,
            RepeatAsked,
        )
        for entry in journal.read(*types, test=test):
            match entry.body:
                case StepBegun() as begun:
                    history.steps.append(RecordedStep(entry.key, entry.at_s, begun))
                case StepResult() as result:
                    step = history.steps[entry.key.step - 1]
                    traceability = traceability_at(
                        entry.seq, stations, history.equipment, traceability
                    )
                    step.result, step.traceability = result, traceability
                case ProcedureChosen() as procedure:
                    history.procedure = procedure
                case DeviationAccepted(deviation=deviation, by=by, reason=reason):
                    history.accepted[deviation] = by, reason
                case EquipmentUsed() as used:
                    history.equipment.append(used)
                case RepeatAsked(by=by, reason=reason):
                    earlier: list[History] = [*history.earlier, history]
                    history = cls(test, entry.key.attempt, repeated=(by, reason), earlier=earlier)
            history.last_seq = entry.seq
        attempts: list[History] = [*history.earlier, history]
        for attempt in attempts:
            attempt.folder = journal.folder
            if ended := journal.outcome_of(test, attempt.attempt):
                attempt.outcome, attempt.last_seq = ended.body, max(attempt.last_seq, ended.seq)
        return history

    @property
    def has_begun(self) -> bool:
        return bool(self.steps or self.outcome)

    @property
    def counts(self) -> bool:
        """Whether it holds anything that a report may not leave out."""
        failed = self.outcome is not None and self.outcome.verdict == "fail"
        return bool(self.steps or self.earlier or failed)

    @property
    def instruments(self) -> list[str]:
        return list(dict.fromkeys(name for used in self.equipment for name in used.instruments))

    @property
    def positions(self) -> Iterator[PositionUsed]:
        return (used for used in self.equipment if isinstance(used, PositionUsed))

    @property
    def logs(self) -> Iterator[LogUsed]:
        return (used for used in self.equipment if isinstance(used, LogUsed))
