"""Lets an operator in any process list the open prompt groups, answer them, and stop the run."""

import re
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.attachments import MOST_BYTES, Attachment
from pytest_iecbat.evidence.entries import AnswersSent, RunStopped, StoredAnswer
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.prompts import Prompt, PromptHistory
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.answers import GO_AHEAD, Answer, AnswerError, Field, signature
from pytest_iecbat.stored import to_stored

_HANDOVER_S = 5.0
_MOVES = {"load": "Put each sample in its position.", "unload": "Take each sample out."}
_NOT_GIVEN = (
    "the go-ahead is not given: no running test waits for it, and the work would begin later, "
    "perhaps unattended. Start the run, and give it when the run asks."
)
Values = Mapping[str, object]


@dataclass(frozen=True)
class PromptGroup:
    """The prompts that a person sees as one: the same prompt for each sample that has reached it."""

    prompts: tuple[Prompt, ...]

    @classmethod
    def of(cls, prompts: Iterable[Prompt]) -> Self:
        """Group the prompts, in the order in which a person counts samples: A2 comes before A10."""

        def order(prompt: Prompt) -> str:
            return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), prompt.sample)

        return cls(tuple(sorted(prompts, key=order)))

    @property
    def id(self) -> str:
        """The id of the group's newest prompt.

        An id that a person has read therefore never covers a sample that joined the group later.
        """
        return max(self.prompts, key=lambda prompt: prompt.number).id

    @property
    def kind(self) -> str:
        return self.prompts[0].kind

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.prompts[0].fields

    @property
    def samples(self) -> list[str]:
        return [prompt.sample for prompt in self.prompts]

    @property
    def clause(self) -> str:
        """The standard and clause that the prompts belong to. Empty for a move."""
        clauses = dict.fromkeys(prompt.key.test.rpartition("/")[0] for prompt in self.prompts)
        return "" if self.kind in _MOVES else ", ".join(clauses).replace("/", " ")

    @property
    def text(self) -> str:
        """The instruction for the whole group. `details` has the differences between samples."""
        return _MOVES[self.kind] if self.details else self.prompts[0].text

    @property
    def details(self) -> dict[str, str]:
        """The instruction for each sample. Empty if all the samples have the same instruction."""
        texts = {prompt.sample: prompt.text for prompt in self.prompts}
        return texts if len(set(texts.values())) > 1 else {}

    @property
    def gathering(self) -> bool:
        """Whether the operator has not been called yet, because more samples may join the group."""
        return not any(prompt.called for prompt in self.prompts)

    def lines(self) -> list[str]:
        """Return the group as lines of text for a person to read."""
        about = " ".join(word for word in (self.kind, self.clause) if word)
        head = f"[{self.id}] {about}, {', '.join(self.samples)}: {self.text}"
        return [head, *(f"    {sample}: {text}" for sample, text in self.details.items())]

    def body(self) -> dict[str, Any]:
        """Return the group as data for JSON."""
        return {
            "id": self.id,
            "kind": self.kind,
            "text": self.text,
            "gathering": self.gathering,
            "fields": [to_stored(field.asked) for field in self.fields],
            "samples": [
                {"sample": prompt.sample, "test": prompt.key.test, "text": prompt.text}
                for prompt in self.prompts
            ],
        }

    def only(self, samples: Collection[str]) -> "PromptGroup":
        """Return a group of only these samples. Raise `AnswerError` for an unknown sample, or for
        none.
        """
        for sample in set(samples) - set(self.samples):
            raise AnswerError(f"{sample}: not in this prompt, which has {', '.join(self.samples)}.")
        if not samples:
            raise AnswerError("choose at least one sample.")
        return PromptGroup(tuple(prompt for prompt in self.prompts if prompt.sample in samples))

    def one_for_all(self, field: Field) -> bool:
        """Whether one value may be entered for all the samples. A sample's own measurement may not."""
        return field.shared or field.type not in ("float", "int") or len(self.prompts) == 1

    def check(
        self, by: str, common: Values, own: Mapping[str, Values], photos: Sequence[Attachment] = ()
    ) -> dict[str, Answer]:
        """Return the answer to each prompt by prompt id, or raise `AnswerError`.

        `by` is the person's name. `common` has the values for all samples. `own` has values by
        sample, which take priority over the common values.
        """
        signature(by)
        self.only([*self.samples, *own])
        for field in self.fields:
            if field.name in common and not self.one_for_all(field):
                raise AnswerError(
                    f"{field.name}: each sample has its own. "
                    f"Give {self.samples[0]}:{field.name}=VALUE, and so on."
                )
        answers = {}
        for prompt in self.prompts:
            try:
                values = {**common, **own.get(prompt.sample, {})}
                answers[prompt.id] = prompt.check(by, values, photos)
            except AnswerError as error:
                raise AnswerError(f"sample {prompt.sample}, {error}") from None
        return answers


def open_groups(journal: Journal, prompts: PromptHistory, attended: bool) -> list[PromptGroup]:
    """Update `prompts` from the journal, and return the groups that wait, oldest first.

    A prompt whose answer is in the inbox is left out. `attended` says whether a run is alive. If no
    run is alive, the prompts to connect a meter are left out too.
    """
    # Read the inbox before the journal, so that no answer is missed: an answer leaves the inbox
    # only once the journal holds it.
    posted = {name for sent in inbox.sent(journal.folder, AnswersSent) for name in sent.answers}
    prompts.read(journal)
    topics: dict[str, list[Prompt]] = {}
    for prompt in prompts.waiting():
        if prompt.id not in posted and (attended or prompt.kind != "connect"):
            topics.setdefault(prompt.topic, []).append(prompt)
    return [PromptGroup.of(members) for members in topics.values()]


def find_group(journal: Journal, name: str) -> PromptGroup:
    """Return the prompts that are still open in the group that was shown with the id `name`.

    Raises `AnswerError` if no such prompt is open, or if a go-ahead needs a run and no run is
    alive.
    """
    prompts = PromptHistory(journal)
    attended = inbox.is_attended(journal.folder)
    groups = open_groups(journal, prompts, attended)
    if not (named := prompts.all.get(name)):
        known = ", ".join(group.id for group in groups) or "none"
        raise AnswerError(f"there is no prompt '{name}'. Those that wait: {known}.")
    for group in groups:
        shown = [
            prompt
            for prompt in group.prompts
            if prompt.topic == named.topic and prompt.number <= named.number
        ]
        if shown and not attended and _needs_running_test(journal, named):
            raise AnswerError(_NOT_GIVEN)
        if shown:
            return PromptGroup(tuple(shown))
    how = f"was answered by {named.answer.by}" if named.answer else "waits no longer"
    raise AnswerError(f"prompt {name} {how}.")


def _needs_running_test(journal: Journal, prompt: Prompt) -> bool:
    """Whether the prompt may be answered only while a run is alive, as a go-ahead must be.

    An in-process simulation is exempt: on its virtual clock, the run ends before a person could
    answer.
    """
    if prompt.kind != GO_AHEAD:
        return False
    file = campaign_record.recorded_station(journal)
    return not (file and file.station.in_process)


def send(folder: Path, answers: Mapping[str, Answer]) -> Path:
    """Leave the answers in the inbox for the present or the next run. Return the message's path."""
    files = {file.sha256: file.read() for answer in answers.values() for file in answer.files}
    if sum(map(len, files.values())) > MOST_BYTES:
        raise AnswerError(f"the files of one answer may come to {MOST_BYTES / 1e6:g} MB at most.")
    sent = AnswersSent({name: answer.stored for name, answer in answers.items()}, time.time())
    return inbox.send(folder, sent, list(files.values()))


def deliver(journal: Journal, answers: Mapping[str, Answer]) -> str:
    """Send the answers, wait briefly for the run, and return a message that says what happened.

    `answers` is keyed by prompt id. Raises `AnswerError` if an answer was not recorded and will not
    be: for example, another person answered first, or no test waits for a go-ahead.
    """
    prompts = PromptHistory(journal)
    needs_run = any(_needs_running_test(journal, prompts.all[name]) for name in answers)
    path = send(journal.folder, answers)
    deadline = time.monotonic() + _HANDOVER_S
    while path.exists():
        if not inbox.is_attended(journal.folder):
            if needs_run:
                path.unlink(missing_ok=True)
                break
            return "Kept. No run is alive: the next one journals it and goes on from there."
        if time.monotonic() > deadline:
            lapses = " It lapses if this run ends first." if needs_run else ""
            return f"Kept. The run has yet to take it.{lapses}"
        time.sleep(0.05)
    prompts.read(journal)
    for name, answer in answers.items():
        taken, sample = prompts.all[name].answer, prompts.all[name].sample
        if needs_run and not taken:
            raise AnswerError(f"sample {sample}, {_NOT_GIVEN}")
        if not taken or StoredAnswer(taken.by, taken.values, taken.files) != answer.stored:
            why = f"{taken.by} answered first" if taken else "the prompt waited no longer"
            raise AnswerError(f"not recorded for sample {sample}: {why}.")
    return "Recorded."


def request_stop(folder: Path, by: str, reason: str) -> None:
    """Ask the run in the evidence `folder` to stop. Raise `IecbatError` if no run is alive.

    A stop is never refused because the name (`by`) or the reason is missing.
    """
    if not inbox.is_attended(folder):
        raise IecbatError(f"{folder}: no run is alive, so there is nothing to stop.")
    by, reason = ("".join(filter(str.isprintable, text)).strip()[:500] for text in (by, reason))
    inbox.send(folder, RunStopped(by or "an unnamed person", reason or "none given"))
