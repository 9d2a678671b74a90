"""The operator's side of the desk, from any process: what waits, answering it, and stopping."""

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
class Call:
    """One prompt as a person sees it: for one sample, or for all that have reached it."""

    askings: tuple[Prompt, ...]

    @classmethod
    def of(cls, askings: Iterable[Prompt]) -> Self:
        """In the order in which a person counts samples: A2 comes before A10."""

        def order(asking: Prompt) -> str:
            return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), asking.sample)

        return cls(tuple(sorted(askings, key=order)))

    @property
    def id(self) -> str:
        """That of its newest sample, so an id never covers a sample that came after it was read."""
        return max(self.askings, key=lambda asking: asking.number).id

    @property
    def kind(self) -> str:
        return self.askings[0].kind

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.askings[0].fields

    @property
    def samples(self) -> list[str]:
        return [asking.sample for asking in self.askings]

    @property
    def clause(self) -> str:
        clauses = dict.fromkeys(a.key.test.rpartition("/")[0] for a in self.askings)
        return "" if self.kind in _MOVES else ", ".join(clauses).replace("/", " ")

    @property
    def text(self) -> str:
        return _MOVES[self.kind] if self.details else self.askings[0].text

    @property
    def details(self) -> dict[str, str]:
        """What to do with each sample, where that differs between them."""
        texts = {asking.sample: asking.text for asking in self.askings}
        return texts if len(set(texts.values())) > 1 else {}

    @property
    def gathering(self) -> bool:
        """More samples are on their way to it."""
        return not any(asking.called for asking in self.askings)

    def lines(self) -> list[str]:
        about = " ".join(word for word in (self.kind, self.clause) if word)
        head = f"[{self.id}] {about}, {', '.join(self.samples)}: {self.text}"
        return [head, *(f"    {sample}: {text}" for sample, text in self.details.items())]

    def body(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "kind": self.kind,
            "text": self.text,
            "gathering": self.gathering,
            "fields": [to_stored(field.asked) for field in self.fields],
            "samples": [
                {"sample": a.sample, "test": a.key.test, "text": a.text} for a in self.askings
            ],
        }

    def only(self, samples: Collection[str]) -> "Call":
        for sample in set(samples) - set(self.samples):
            raise AnswerError(f"{sample}: not in this prompt, which has {', '.join(self.samples)}.")
        if not samples:
            raise AnswerError("choose at least one sample.")
        return Call(tuple(a for a in self.askings if a.sample in samples))

    def one_for_all(self, field: Field) -> bool:
        """Whether one entry may stand for every sample. A sample's own measurement may not."""
        return field.shared or field.type not in ("float", "int") or len(self.askings) == 1

    def check(
        self, by: str, common: Values, own: Mapping[str, Values], photos: Sequence[Attachment] = ()
    ) -> dict[str, Answer]:
        """The answer to each asking. A sample's `own` values go before the `common` ones."""
        signature(by)
        self.only([*self.samples, *own])
        for field in self.fields:
            if field.name in common and not self.one_for_all(field):
                raise AnswerError(
                    f"{field.name}: each sample has its own. "
                    f"Give {self.samples[0]}:{field.name}=VALUE, and so on."
                )
        answers = {}
        for asking in self.askings:
            try:
                values = {**common, **own.get(asking.sample, {})}
                answers[asking.id] = asking.check(by, values, photos)
            except AnswerError as error:
                raise AnswerError(f"sample {asking.sample}, {error}") from None
        return answers


def open_calls(journal: Journal, askings: PromptHistory, attended: bool) -> list[Call]:
    """Oldest first. Those whose answer is in the inbox are left out."""
    # The inbox is read first: an answer leaves it only once the journal holds it.
    posted = {name for sent in inbox.sent(journal.folder, AnswersSent) for name in sent.answers}
    askings.read(journal)
    topics: dict[str, list[Prompt]] = {}
    for asking in askings.waiting():
        if asking.id not in posted and (attended or asking.kind != "connect"):
            topics.setdefault(asking.topic, []).append(asking)
    return [Call.of(members) for members in topics.values()]


def find_call(journal: Journal, name: str) -> Call:
    """What is still open of the prompt that was shown with this id."""
    askings = PromptHistory(journal)
    attended = inbox.is_attended(journal.folder)
    calls = open_calls(journal, askings, attended)
    if not (named := askings.all.get(name)):
        known = ", ".join(call.id for call in calls) or "none"
        raise AnswerError(f"there is no prompt '{name}'. Those that wait: {known}.")
    for call in calls:
        shown = [a for a in call.askings if a.topic == named.topic and a.number <= named.number]
        if shown and not attended and _is_for_now(journal, named):
            raise AnswerError(_NOT_GIVEN)
        if shown:
            return Call(tuple(shown))
    how = f"was answered by {named.answer.by}" if named.answer else "waits no longer"
    raise AnswerError(f"prompt {name} {how}.")


def _is_for_now(journal: Journal, asking: Prompt) -> bool:
    """Whether it needs a live run. One on a virtual clock ends before a person could answer."""
    if asking.kind != GO_AHEAD:
        return False
    file = campaign_record.recorded_station(journal)
    return not (file and file.station.in_process)


def send(folder: Path, answers: Mapping[str, Answer]) -> Path:
    """Leave the answers for the run, or for the next one."""
    files = {file.sha256: file.read() for answer in answers.values() for file in answer.files}
    if sum(map(len, files.values())) > MOST_BYTES:
        raise AnswerError(f"the files of one answer may come to {MOST_BYTES / 1e6:g} MB at most.")
    sent = AnswersSent({name: answer.stored for name, answer in answers.items()}, time.time())
    return inbox.send(folder, sent, list(files.values()))


def deliver(journal: Journal, answers: Mapping[str, Answer]) -> str:
    """Send the answers, and say what became of them."""
    askings = PromptHistory(journal)
    for_now = any(_is_for_now(journal, askings.all[name]) for name in answers)
    path = send(journal.folder, answers)
    deadline = time.monotonic() + _HANDOVER_S
    while path.exists():
        if not inbox.is_attended(journal.folder):
            if for_now:
                path.unlink(missing_ok=True)
                break
            return "Kept. No run is alive: the next one journals it and goes on from there."
        if time.monotonic() > deadline:
            lapses = " It lapses if this run ends first." if for_now else ""
            return f"Kept. The run has yet to take it.{lapses}"
        time.sleep(0.05)
    askings.read(journal)
    for name, answer in answers.items():
        taken, sample = askings.all[name].answer, askings.all[name].sample
        if for_now and not taken:
            raise AnswerError(f"sample {sample}, {_NOT_GIVEN}")
        if not taken or StoredAnswer(taken.by, taken.values, taken.files) != answer.stored:
            why = f"{taken.by} answered first" if taken else "the prompt waited no longer"
            raise AnswerError(f"not recorded for sample {sample}: {why}.")
    return "Recorded."


def request_stop(folder: Path, by: str, reason: str) -> None:
    """A stop is never refused for want of a name or a reason."""
    if not inbox.is_attended(folder):
        raise IecbatError(f"{folder}: no run is alive, so there is nothing to stop.")
    by, reason = ("".join(filter(str.isprintable, text)).strip()[:500] for text in (by, reason))
    inbox.send(folder, RunStopped(by or "an unnamed person", reason or "none given"))
