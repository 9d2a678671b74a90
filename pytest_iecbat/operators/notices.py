"""Turns new journal entries into notices for people. The terminal and the webhook show the same."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pytest_iecbat.evidence.entries import (
    ConfirmedOff,
    NotConfirmedOff,
    OperatorCalled,
    PromptAnswered,
    RunStopped,
    SampleWaits,
    Tripped,
    Unconfirmed,
    Warned,
)
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.prompt_groups import PromptGroup
from pytest_iecbat.operators.prompts import PromptHistory
from pytest_iecbat.procedure.unconfirmed_outputs import danger_text
from pytest_iecbat.stored import Body

ALARMS: tuple[type[Body], ...] = (Tripped, RunStopped, Warned)


@dataclass(frozen=True)
class Notice:
    """One event that a person should be told about, with the samples that it concerns."""

    event: str
    """The kind of event: prompt, answer, waiting, trip, stop, warning, danger, off or end.

    "danger" means that an output may be on.
    """
    text: str
    samples: tuple[str, ...] = ()


class Notices:
    """Follows a journal, and reports the entries that are written after this object is created."""

    def __init__(self, journal: Journal):
        self._journal = journal
        self._prompts = PromptHistory(journal)
        self._seq = journal.head()[0]
        self._reasons: set[str] = set()

    def read(self) -> Iterator[Notice]:
        """Yield the notices for what has been journaled since the last `read`."""
        types: tuple[type[Body], ...] = (
            OperatorCalled,
            PromptAnswered,
            SampleWaits,
            NotConfirmedOff,
            ConfirmedOff,
            *ALARMS,
        )
        entries = list(self._journal.read(*types, after=self._seq))
        if not entries:
            return
        self._seq = entries[-1].seq
        self._prompts.read(self._journal)
        answered: dict[str, list[str]] = {}
        for entry in entries:
            match entry.body:
                case OperatorCalled(prompts=names, scripted=False):
                    group = PromptGroup.of(self._prompts.all[name] for name in names)
                    yield Notice("prompt", "\n".join(group.lines()), tuple(group.samples))
                case PromptAnswered(prompt=name, by=by, given_s=float()):
                    prompt = self._prompts.all[name]
                    answered.setdefault(f"{prompt.kind} by {by}", []).append(prompt.sample)
                case SampleWaits(sample=sample, why=why) if why and why not in self._reasons:
                    self._reasons.add(why)
                    yield Notice("waiting", f"{sample}: {why}", (sample,))
                case NotConfirmedOff(outputs=outputs, why=why):
                    notice = danger(outputs)
                    yield replace(notice, text=f"{notice.text} Cause: {why}")
                case ConfirmedOff(outputs=names_off, by=by):
                    how = f"Disconnected by {by}" if by else "Now confirmed off"
                    yield Notice("off", f"{how}: {', '.join(map(str, names_off))}.")
                case body:
                    yield from alarms(body)
        for text, samples in answered.items():
            yield Notice("answer", f"{', '.join(samples)}: {text}", tuple(samples))


def alarms(body: Body) -> Iterator[Notice]:
    """Yield the notice for an entry whose type is in `ALARMS`. Other entries yield nothing."""
    match body:
        case RunStopped():
            yield Notice("stop", f"Stopped by {body.by}. Reason: {body.reason}")
        case Tripped():
            where = ", ".join(filter(None, (body.chamber, body.channel)))
            where += f" on {body.instrument}" if body.instrument else ""
            yield Notice("trip", f"Sample {body.sample} in {where}: {body.why}", (body.sample,))
        case Warned():
            yield Notice("warning", body.text)


def danger(outputs: Sequence[Unconfirmed]) -> Notice:
    """Return the notice that warns of outputs which are not confirmed off."""
    samples = tuple(dict.fromkeys(each.sample for each in outputs if each.sample))
    return Notice("danger", danger_text(outputs), samples)
