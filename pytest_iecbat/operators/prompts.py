"""Defines `Prompt`, and reads from the journal which prompts were put and which still wait."""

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
"""These kinds say where a sample is at present, so an old answer is never used for a new prompt."""


@dataclass
class Prompt:
    """What the operator is asked about one sample.

    The fields from `id` onwards are set only once the prompt is in the journal.
    """

    kind: str
    """load, unload, connect, measure, observe, do or go-ahead."""
    sample: str
    text: str
    fields: tuple[Field, ...] = ()
    where: dict[str, Any] = field(default_factory=dict)
    """The chamber and channel, or the instrument and port, that the prompt refers to."""
    key: Key = field(default_factory=Key)
    """The step that puts the prompt. A move (load or unload) belongs to no step."""
    id: str = ""
    topic: str = ""
    """Prompts with the same topic are shown and answered together, as one prompt group."""
    at_s: float = 0.0
    number: int = 0
    """The prompt's index among all the prompts of the journal."""
    called: bool = False
    """Whether the operator has been called. Until then, the prompt waits for the rest of its group."""
    answer: PromptAnswered | None = None
    answered_s: float | None = None

    @classmethod
    def of(cls, entry: Entry[PromptPut]) -> Self:
        """Rebuild a prompt from its journal entry."""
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
        """The sample and the test, or the sample and "" for a move.

        A new prompt replaces the previous prompt in the same lane.
        """
        return self.sample, "" if self.kind in MOVES else self.key.test

    @property
    def meaning(self) -> str:
        """A key for what the prompt asks, whatever its wording.

        An answer that was given before a restart is found by this key.
        """
        asker = self.sample if self.kind in MOVES else tuple(self.key)
        return repr(
            (asker, self.kind, [each.name for each in self.fields], sorted(self.where.items()))
        )

    def check(
        self, by: str, values: Mapping[str, object], photos: Sequence[Attachment] = ()
    ) -> Answer:
        """Build the answer from a person's name (`by`) and the `values` entered, by field name.

        Raises `AnswerError` if the name or a value is not acceptable.
        """
        names = [each.name for each in self.fields]
        for name in values.keys() - set(names):
            raise AnswerError(f"{name}: not asked. The fields are: {', '.join(names) or 'none'}.")
        parsed = {each.name: each.parse(values.get(each.name)) for each in self.fields}
        files = [value for value in parsed.values() if isinstance(value, Attachment)]
        return Answer(signature(by), parsed, list(dict.fromkeys([*files, *photos])))


class PromptHistory:
    """Every prompt in a journal. Each `read` adds only the entries that are new."""

    def __init__(self, journal: Journal):
        self.all: dict[str, Prompt] = {}
        """Every prompt, by id."""
        self.latest: dict[tuple[str, str], Prompt] = {}
        """The latest prompt of each lane, unless that prompt has been dropped."""
        self._seq = 0
        self.read(journal)

    def add(self, prompt: Prompt) -> None:
        """Number a new prompt, and make it the latest of its lane."""
        prompt.number = len(self.all)
        self.all[prompt.id] = prompt
        self.latest.pop(prompt.lane, None)
        self.latest[prompt.lane] = prompt

    def read(self, journal: Journal) -> None:
        """Apply the new journal entries, and drop the open prompts that no longer need an answer."""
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
                    self.drop_connect_prompts()
        self.drop([each for each in self.waiting() if journal.at_step(StepResult, each.key)])

    def waiting(self) -> list[Prompt]:
        """Return the prompts that wait for an answer, oldest first."""
        return [prompt for prompt in self.latest.values() if not prompt.answer]

    def drop_connect_prompts(self) -> None:
        """Drop the open prompts to connect a meter.

        A new run may give the meter to another sample first, so the new run asks again.
        """
        self.drop([prompt for prompt in self.waiting() if prompt.kind == "connect"])

    def drop(self, prompts: list[Prompt]) -> None:
        """Stop treating these prompts as waiting. They stay in `all`, and nothing is journaled."""
        for prompt in prompts:
            del self.latest[prompt.lane]
