"""A prompt, and what the journal holds of prompts: which were put, and which still wait."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

from pytest_iecbat.evidence.attachments import Attachment
from pytest_iecbat.evidence.entries import (
    OperatorCalled,
    PromptAnswered,
    PromptPut,
    PromptsWithdrawn,
    RepeatAsked,
    RunBegun,
)
from pytest_iecbat.evidence.journal import Entry, Journal, Key
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.procedure.answers import Answer, AnswerError, Field, signature

MOVES = ("load", "unload")
HANDLING = (*MOVES, "connect")
"""These say where a sample is now, so an old answer is never taken for a new prompt."""


@dataclass
class Prompt:
    """What is asked about one sample. The fields from `id` on are set once it is in the journal."""

    kind: str
    """load, unload, connect, measure, observe, do or go-ahead."""
    sample: str
    text: str
    fields: tuple[Field, ...] = ()
    where: dict[str, Any] = field(default_factory=dict)
    """The chamber and channel, or the instrument and port, that it speaks of."""
    key: Key = field(default_factory=Key)
    """The step that asks. A move belongs to no step."""
    id: str = ""
    topic: str = ""
    """Prompts of one topic are shown and answered together."""
    at_s: float = 0.0
    number: int = 0
    """Its place in the journal's order."""
    called: bool = False
    """The operator has been called. Until then it waits for the rest of its samples."""
    answer: PromptAnswered | None = None
    answered_s: float | None = None

    @classmethod
    def of(cls, entry: Entry[PromptPut]) -> Self:
        put, fields = entry.body, tuple(map(Field.of, entry.body.fields))
        return cls(
            put.kind,
            put.sample,
            put.text,
            fields,
            put.where,
            entry.key,
            put.prompt,
            put.topic,
            entry.at_s,
        )

    @property
    def lane(self) -> tuple[str, str]:
        """A prompt replaces the one before it in its lane: a sample's moves, or one of its tests."""
        return self.sample, "" if self.kind in MOVES else self.key.test

    @property
    def meaning(self) -> str:
        """What it asks, whatever its wording. An answer given before a restart is found by this."""
        asker = self.sample if self.kind in MOVES else tuple(self.key)
        return repr(
            (asker, self.kind, [each.name for each in self.fields], sorted(self.where.items()))
        )

    def check(
        self, by: str, values: Mapping[str, object], photos: Sequence[Attachment] = ()
    ) -> Answer:
        """The answer that a person's entries make. Raises `AnswerError` if they do not fit."""
        names = [each.name for each in self.fields]
        for name in values.keys() - set(names):
            raise AnswerError(f"{name}: not asked. The fields are: {', '.join(names) or 'none'}.")
        parsed = {each.name: each.parse(values.get(each.name)) for each in self.fields}
        files = [value for value in parsed.values() if isinstance(value, Attachment)]
        return Answer(signature(by), parsed, list(dict.fromkeys([*files, *photos])))


class PromptHistory:
    """Every prompt of a journal. It follows the journal, reading only what is new each time."""

    def __init__(self, journal: Journal):
        self.all: dict[str, Prompt] = {}
        self.latest: dict[tuple[str, str], Prompt] = {}
        """By lane."""
        self._seq = 0
        self.read(journal)

    def add(self, prompt: Prompt) -> None:
        prompt.number = len(self.all)
        self.all[prompt.id] = prompt
        self.latest.pop(prompt.lane, None)
        self.latest[prompt.lane] = prompt

    def read(self, journal: Journal) -> None:
        types = (PromptPut, OperatorCalled, PromptAnswered, PromptsWithdrawn, RepeatAsked, RunBegun)
        for entry in journal.read(*types, after=self._seq):
            self._seq = entry.seq
            match entry.body:
                case PromptPut():
                    self.add(Prompt.of(cast(Entry[PromptPut], entry)))
                case OperatorCalled(prompts=names):
                    for name in names:
                        self.all[name].called = True
                case PromptAnswered() as answer:
                    prompt = self.all[answer.prompt]
                    prompt.answer, prompt.answered_s = answer, entry.at_s
                case PromptsWithdrawn(prompts=names):
                    self.drop([each for each in self.waiting() if each.id in names])
                case RepeatAsked():
                    self.drop([each for each in self.waiting() if each.lane[1] == entry.key.test])
                case RunBegun():
                    self.drop_meters()
        self.drop([each for each in self.waiting() if journal.at_step(StepResult, each.key)])

    def waiting(self) -> list[Prompt]:
        """Oldest first."""
        return [prompt for prompt in self.latest.values() if not prompt.answer]

    def drop_meters(self) -> None:
        """A new run may give a meter to another sample first, so it asks afresh."""
        self.drop([prompt for prompt in self.waiting() if prompt.kind == "connect"])

    def drop(self, prompts: list[Prompt]) -> None:
        for prompt in prompts:
            del self.latest[prompt.lane]
