"""Which outputs may still be on, as far as the journal can tell."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pytest_iecbat.config.station import Station, parse_station
from pytest_iecbat.evidence.journal import Entry, Journal

DISCONNECTED_HINT = (
    "The next run tries again. If the instrument cannot confirm it, disconnect the sample and say "
    "so with `iecbat disconnected`."
)


class OutputId(NamedTuple):
    """A source's output, or a relay that shorts a sample."""

    instrument: str
    number: int

    def __str__(self) -> str:
        return f"{self.instrument} output {self.number}"


@dataclass(frozen=True)
class Unconfirmed:
    """An output that is not known to be off."""

    instrument: str
    number: int
    sample: str = ""
    stray_current: bool = False
    """A current flowed though the instrument said "off", so only a person can confirm it."""

    @property
    def output(self) -> OutputId:
        return OutputId(self.instrument, self.number)


def unconfirmed_outputs(journal: Journal, *, alive: bool = False) -> list[Unconfirmed]:
    """Those that a run could not switch off, or had on when it was cut off, until "off" read back.

    `alive` says that the latest run is still going, so that its steps' outputs are rightly on.
    """
    found: dict[OutputId, Unconfirmed] = {}
    cut_off: Entry | None = None
    kinds = ("run", "end", "danger", "off")
    for entry in list(journal.entries(*kinds)):
        body = entry.body
        if cut_off and (entry.kind == "run" or body.get("at_start")):
            found = _by_output(_in_use(journal, cut_off, entry.seq)) | found
        if entry.kind in ("run", "end") or body.get("at_start"):
            cut_off = entry if entry.kind == "run" else None
        if entry.kind == "end":
            named = (text.rpartition(" output ") for text in body.get("not_confirmed_off", ()))
            found = _by_output(Unconfirmed(name, int(n)) for name, _, n in named) | found
        elif entry.kind == "danger":
            found |= _by_output(Unconfirmed(**each) for each in body["outputs"])
        elif entry.kind == "off":
            for output in body["outputs"]:
                found.pop(OutputId(*output), None)
    if cut_off and not alive:
        found = _by_output(_in_use(journal, cut_off, journal.head()[0] + 1)) | found
    return [found[output] for output in sorted(found)]


def danger_text(outputs: Iterable[Unconfirmed]) -> str:
    """What every display says of outputs that are not confirmed off."""
    names = (f"{each.output}{f' (sample {each.sample})' * bool(each.sample)}" for each in outputs)
    return f"NOT CONFIRMED OFF: {', '.join(names)}. Switch off by hand now."


def _by_output(outputs: Iterable[Unconfirmed]) -> dict[OutputId, Unconfirmed]:
    return {each.output: each for each in outputs}


def _in_use(journal: Journal, run: Entry, before: int) -> Iterator[Unconfirmed]:
    """The outputs of the steps that a run had begun and not completed."""
    sites = (each for each in journal.entries("site", after=run.seq) if each.seq < before)
    channels = {each.key.test: each.body["channel"] for each in sites if "channel" in each.body}
    station = _station_of(journal, run) if channels else None
    specs = station.single_channels() if station else {}
    for test, name in channels.items():
        step, result = journal.latest("step", test), journal.latest("result", test)
        if not step or name not in specs:
            continue
        if result and result.seq > step.seq and result.body["ended"] != "fault":
            continue
        ports = [specs[name]] * bool(step.body["basis"]["current_a"])
        relay = specs[name].attached.get("short") if step.body["kind"] == "short" else None
        sample = test.rpartition("/")[2].replace("%2F", "/").replace("%25", "%")
        for port in filter(None, (*ports, relay)):
            yield Unconfirmed(port.instrument, port.number, sample)


def _station_of(journal: Journal, run: Entry) -> Station | None:
    copies = [entry for entry in journal.entries("station") if entry.seq < run.seq]
    if not copies:
        return None
    return parse_station(journal.data(copies[-1]).decode(), copies[-1].body["name"]).station
