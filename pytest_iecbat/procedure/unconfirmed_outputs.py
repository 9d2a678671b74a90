"""Finds the outputs that may still be on, as far as the journal can tell."""

from collections.abc import Iterable, Iterator

from pytest_iecbat.evidence.entries import (
    ConfirmedOff,
    EquipmentUsed,
    NotConfirmedOff,
    OutputId,
    PositionUsed,
    RunBegun,
    RunEnded,
    StationCopy,
    StepBegun,
    Unconfirmed,
)
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.metrology.traceability import station_in
from pytest_iecbat.procedure.campaign_record import planned_labels
from pytest_iecbat.procedure.steps.kinds import step_in

DISCONNECTED_HINT = (
    "The next run tries again. If the instrument cannot confirm it, disconnect the sample and say "
    "so with `iecbat disconnected`."
)


def unconfirmed_outputs(journal: Journal, *, alive: bool = False) -> list[Unconfirmed]:
    """Return the outputs that are not confirmed off.

    These are the outputs that a run could not switch off, or that were in use when a run ended
    abruptly. An output stays in the list until the journal confirms that it is off. Give
    `alive=True` if the latest run is still running, because the outputs of its steps are then meant
    to be on.
    """
    found: dict[OutputId, Unconfirmed] = {}
    open_run_seq: int | None = None
    """The number of the journal entry that began a run which has not ended."""
    for entry in list(journal.read(RunBegun, RunEnded, NotConfirmedOff, ConfirmedOff)):
        body = entry.body
        takes_over = isinstance(body, NotConfirmedOff | ConfirmedOff) and body.at_start
        if open_run_seq and (takes_over or isinstance(body, RunBegun)):
            found = _by_output(_in_use(journal, open_run_seq, entry.seq)) | found
            open_run_seq = None
        match body:
            case RunBegun():
                open_run_seq = entry.seq
            case RunEnded(not_confirmed_off=names):
                open_run_seq = None
                found = _by_output(Unconfirmed(*OutputId.parse(name)) for name in names) | found
            case NotConfirmedOff():
                found |= _by_output(body.outputs)
            case ConfirmedOff():
                found = {
                    output: each for output, each in found.items() if output not in body.outputs
                }
    if open_run_seq and not alive:
        found = _by_output(_in_use(journal, open_run_seq, journal.head()[0] + 1)) | found
    return [found[output] for output in sorted(found)]


def danger_text(outputs: Iterable[Unconfirmed]) -> str:
    """Return the warning that every display shows for outputs that are not confirmed off."""
    names = (f"{each.output}{f' (sample {each.sample})' * bool(each.sample)}" for each in outputs)
    return f"NOT CONFIRMED OFF: {', '.join(names)}. Switch off by hand now."


def _by_output(outputs: Iterable[Unconfirmed]) -> dict[OutputId, Unconfirmed]:
    return {each.output: each for each in outputs}


def _in_use(journal: Journal, run_seq: int, before: int) -> Iterator[Unconfirmed]:
    """Yield the outputs of the steps that a run had begun and not completed.

    `run_seq` and `before` are the numbers of the journal entries between which the run took place.
    """
    used = (each for each in journal.read(EquipmentUsed, after=run_seq) if each.seq < before)
    channels = {
        each.key.test: each.body.channel for each in used if isinstance(each.body, PositionUsed)
    }
    copies = [entry for entry in journal.read(StationCopy) if entry.seq < run_seq]
    specs = station_in(journal, copies[-1]).single_channels() if channels and copies else {}
    samples = {label.id: label.sample for label in planned_labels(journal)} if specs else {}
    for test, name in channels.items():
        step, result = journal.last(StepBegun, test), journal.last(StepResult, test)
        if not step or not (channel := specs.get(name or "")):
            continue
        if result and result.seq > step.seq and result.body.ended != "fault":
            continue
        ports = {"source": channel, "relay": channel.attached.get("short")}
        if port := ports.get(step_in(step.body).drives):
            yield Unconfirmed(port.instrument, port.number, samples.get(test, ""))
