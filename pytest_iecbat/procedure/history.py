"""Reads what the journal holds about one test: its attempts, steps, equipment and outcome."""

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
    """A step in the journal. `at_s` is when it began, and `result` is None until it has ended."""

    key: Key
    at_s: float
    begun: StepBegun
    result: StepResult | None = None
    traceability: Traceability = field(default_factory=Traceability)

    @cached_property
    def asked(self) -> Step:
        """The step that the test asked for, rebuilt from the journal."""
        return step_in(self.begun)

    @property
    def kind(self) -> str:
        return self.begun.kind

    @property
    def title(self) -> str:
        """The title as it was worded when the step was taken."""
        return self.begun.title

    @property
    def cycle(self) -> int:
        return self.begun.cycle


@dataclass
class History:
    """What the journal holds about one attempt at a test."""

    test: str
    attempt: int = 1
    steps: list[RecordedStep] = field(default_factory=list)
    outcome: Outcome | None = None
    procedure: ProcedureChosen | None = None
    accepted: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For each accepted deviation, by its id: who accepted it, and why."""
    equipment: list[EquipmentUsed] = field(default_factory=list)
    """The positions, meters and logs that the attempt used, in the order of use."""
    repeated: tuple[str, str] | None = None
    """Who asked for this attempt, and why. None for the first attempt."""
    earlier: list["History"] = field(default_factory=list)
    """The attempts before this attempt, oldest first."""
    last_seq: int = 0
    """The number of the latest journal entry that was read for this attempt."""
    folder: Path = Path()
    """The journal's folder, which holds the attachments."""

    @classmethod
    def load(cls, journal: Journal, test: str) -> Self:
        """Return the latest attempt at the test with the id `test`. The others are in `earlier`."""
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
        """Whether a report must show the test: it has steps, earlier attempts or a failure."""
        failed = self.outcome is not None and self.outcome.verdict == "fail"
        return bool(self.steps or self.earlier or failed)

    @property
    def instruments(self) -> list[str]:
        """The names of the instruments that the attempt used, each name once."""
        return list(dict.fromkeys(name for used in self.equipment for name in used.instruments))

    @property
    def positions(self) -> Iterator[PositionUsed]:
        return (used for used in self.equipment if isinstance(used, PositionUsed))

    @property
    def logs(self) -> Iterator[LogUsed]:
        return (used for used in self.equipment if isinstance(used, LogUsed))
