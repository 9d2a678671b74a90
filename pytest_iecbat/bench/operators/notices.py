"""What a person should be told of as it happens. The terminal and the webhook read the same."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pytest_iecbat.bench.operators.askings import Askings
from pytest_iecbat.bench.operators.calls import Call
from pytest_iecbat.evidence.journal import Entry, Journal
from pytest_iecbat.evidence.outputs import OutputId, Unconfirmed, danger_text

ALARMS = ("trip", "stop", "warning")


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
        self._askings = Askings(journal)
        self._seq = journal.head()[0]
        self._reasons: set[str] = set()

    def read(self) -> Iterator[Notice]:
        kinds = ("call", "answer", "waiting", "danger", "off", *ALARMS)
        entries = list(self._journal.entries(*kinds, after=self._seq))
        if not entries:
            return
        self._seq = entries[-1].seq
        self._askings.read(self._journal)
        answered: dict[str, list[str]] = {}
        for entry in entries:
            body = entry.body
            if entry.kind == "call":
                if not body["scripted"]:
                    call = Call.of(self._askings.all[name] for name in body["askings"])
                    yield Notice("prompt", "\n".join(call.lines()), tuple(call.samples))
            elif entry.kind == "answer":
                if "given_s" in body:
                    prompt = self._askings.all[body["asking"]].prompt
                    text = f"{prompt.kind} by {body['by']}"
                    answered.setdefault(text, []).append(prompt.sample)
            elif entry.kind == "danger":
                notice = danger([Unconfirmed(**each) for each in body["outputs"]])
                yield replace(notice, text=f"{notice.text} Cause: {body['why']}")
            elif entry.kind == "off":
                how = f"Disconnected by {body['by']}" if "by" in body else "Now confirmed off"
                yield Notice(
                    "off", f"{how}: {', '.join(str(OutputId(*o)) for o in body['outputs'])}."
                )
            elif entry.kind != "waiting":
                yield from alarms(entry)
            elif body["why"] and body["why"] not in self._reasons:
                self._reasons.add(body["why"])
                yield Notice("waiting", f"{body['sample']}: {body['why']}", (body["sample"],))
        for text, samples in answered.items():
            yield Notice("answer", f"{', '.join(samples)}: {text}", tuple(samples))


def alarms(entry: Entry) -> Iterator[Notice]:
    """What an entry of one of the kinds `ALARMS` has to raise."""
    body = entry.body
    if entry.kind == "stop":
        yield Notice("stop", f"Stopped by {body['by']}. Reason: {body['reason']}")
    elif entry.kind == "trip":
        sample = body["sample"]
        where = ", ".join(str(body[key]) for key in ("chamber", "channel") if body.get(key))
        where += f" on {body['instrument']}" if "instrument" in body else ""
        yield Notice("trip", f"Sample {sample} in {where}: {body['why']}", (sample,))
    else:
        yield Notice("warning", body["text"])


def danger(outputs: Sequence[Unconfirmed]) -> Notice:
    samples = tuple(dict.fromkeys(each.sample for each in outputs if each.sample))
    return Notice("danger", danger_text(outputs), samples)
