"""What a person should be told of as it happens. The terminal and the webhook read the same."""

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
from pytest_iecbat.procedure.unconfirmed import danger_text
from pytest_iecbat.stored import Body

ALARMS: tuple[type[Body], ...] = (Tripped, RunStopped, Warned)


@dataclass(frozen=True)
class Notice:
    event: str
    """prompt, answer, waiting, trip, stop, warning, danger (an output may be on), off or end."""
    text: str
    samples: tuple[str, ...] = ()


class Notices:
    """Follows a journal from the moment it is made."""

    def __init__(self, journal: Journal):
        self._journal = journal
        self._prompts = PromptHistory(journal)
        self._seq = journal.head()[0]
        self._reasons: set[str] = set()

    def read(self) -> Iterator[Notice]:
        """What has been journaled since the last call."""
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
    """The notice for an entry of one of the types `ALARMS`. Any other gives none."""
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
    samples = tuple(dict.fromkeys(each.sample for each in outputs if each.sample))
    return Notice("danger", danger_text(outputs), samples)
