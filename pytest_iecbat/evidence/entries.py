"""Defines the kinds of journal entry and inbox message. Results and verdicts are in `outcome.py`.

These classes are the stored format. See `pytest_iecbat.stored` for what may be changed.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

from pytest_iecbat.evidence.outcome import FileRef, Values
from pytest_iecbat.evidence.readings import Basis
from pytest_iecbat.stored import Body, stored_as

# The campaign as a whole


@dataclass(frozen=True)
class EvidenceBegun(Body):
    """The evidence was started and given its id."""

    KIND = "begin"
    id: Annotated[str, stored_as("id")]
    """The station's reservations refer to this evidence by this id."""


@dataclass(frozen=True)
class FileCopy(Body):
    """A copy of a configuration file. The entry's data is the text of the file."""

    name: Annotated[str, stored_as("name")]


@dataclass(frozen=True)
class CampaignCopy(FileCopy):
    """A copy of the campaign file."""

    KIND = "campaign"


@dataclass(frozen=True)
class StationCopy(FileCopy):
    """A copy of the station file."""

    KIND = "station"


@dataclass(frozen=True)
class Label:
    """What a report needs to know about a test. It is journaled, so reports need no test code."""

    standard: Annotated[str, stored_as("standard")]
    clause: Annotated[str, stored_as("clause")]
    sample: Annotated[str, stored_as("sample")]
    title: Annotated[str, stored_as("title")]
    variant: Annotated[str, stored_as("variant")] = ""
    requirement: Annotated[str, stored_as("requirement")] = ""
    notes: Annotated[tuple[str, ...], stored_as("notes")] = ()
    state: Annotated[str | None, stored_as("state")] = None

    @property
    def id(self) -> str:
        parts = (self.standard, self.clause, self.variant, self.sample)
        return "/".join(part.replace("%", "%25").replace("/", "%2F") for part in parts if part)

    @property
    def heading(self) -> str:
        return f"{self.clause} {self.title}" + (f", {self.variant}" if self.variant else "")

    def __str__(self) -> str:
        return f"{self.standard} {self.heading} on sample {self.sample}"


@dataclass(frozen=True)
class TestsPlanned(Body):
    """The list of all tests that the campaign plans."""

    KIND = "plan"
    __test__ = False
    tests: Annotated[tuple[Label, ...], stored_as("tests")]


@dataclass(frozen=True)
class InstrumentFound:
    """How an instrument identified itself at the start of a run."""

    model: Annotated[str, stored_as("model")]
    serial_number: Annotated[str, stored_as("serial_number")] = ""


@dataclass(frozen=True)
class RunBegun(Body):
    """A run began, with this version of the plugin and these instruments."""

    KIND = "run"
    version: Annotated[str, stored_as("version")] = ""
    simulated: Annotated[bool, stored_as("simulated")] = False
    instruments: Annotated[dict[str, InstrumentFound], stored_as("instruments")] = field(
        default_factory=dict
    )
    selected: Annotated[dict[str, float], stored_as("selected")] = field(default_factory=dict)
    """The estimated remaining seconds of each selected test, by test id."""


@dataclass(frozen=True)
class RunEnded(Body):
    """A run on a station ended. A run that was killed has no such entry."""

    KIND = "end"
    not_confirmed_off: Annotated[tuple[str, ...], stored_as("not_confirmed_off", absent=())] = ()
    """The outputs that were not confirmed off, each an `OutputId` as text."""


@dataclass(frozen=True)
class RunStopped(Body):
    """A request to stop the run, with who made it and why."""

    KIND = "stop"
    by: Annotated[str, stored_as("by")] = ""
    reason: Annotated[str, stored_as("reason")] = ""


@dataclass(frozen=True)
class Warned(Body):
    """A problem that did not stop the bench."""

    KIND = "warning"
    text: Annotated[str, stored_as("text")]


@dataclass(frozen=True)
class SampleWaits(Body):
    """A sample began to wait or stopped waiting."""

    KIND = "waiting"
    sample: Annotated[str, stored_as("sample")]
    why: Annotated[str, stored_as("why")]
    """The reason for the wait. It is empty when the wait is over."""


# Safety


class OutputId(NamedTuple):
    """Identifies a power source's output, or a relay that shorts a sample. It is stored as a pair."""

    instrument: str
    number: int

    def __str__(self) -> str:
        return f"{self.instrument} output {self.number}"

    @classmethod
    def parse(cls, text: str) -> "OutputId":
        """Read the text that `str()` gives, such as "psu output 1"."""
        instrument, _, number = text.rpartition(" output ")
        return cls(instrument, int(number))


@dataclass(frozen=True)
class Unconfirmed:
    """An output that is not known to be off."""

    instrument: Annotated[str, stored_as("instrument")]
    number: Annotated[int, stored_as("number")]
    sample: Annotated[str, stored_as("sample")] = ""
    stray_current: Annotated[bool, stored_as("stray_current")] = False
    """Current flowed though the instrument reported "off", so only a person can confirm "off"."""

    @property
    def output(self) -> OutputId:
        return OutputId(self.instrument, self.number)


@dataclass(frozen=True)
class NotConfirmedOff(Body):
    """These outputs could not be confirmed off, and may still be on."""

    KIND = "danger"
    outputs: Annotated[tuple[Unconfirmed, ...], stored_as("outputs")]
    why: Annotated[str, stored_as("why")]
    at_start: Annotated[bool, stored_as("at_start", absent=False)] = False
    """The entry was written between two runs, so it also covers the outputs of an interrupted run."""


@dataclass(frozen=True)
class ConfirmedOff(Body):
    """These outputs were confirmed off, by their instrument or by a person."""

    KIND = "off"
    outputs: Annotated[tuple[OutputId, ...], stored_as("outputs")]
    by: Annotated[str, stored_as("by", absent="")] = ""
    """The person who disconnected the outputs. Empty if the instrument reported "off"."""
    reason: Annotated[str, stored_as("reason", absent="")] = ""
    at_start: Annotated[bool, stored_as("at_start", absent=False)] = False
    """As in `NotConfirmedOff`."""


@dataclass(frozen=True)
class GuardianActed(Body):
    """The guardian switched these outputs off."""

    KIND = "guardian"
    off: Annotated[tuple[OutputId, ...], stored_as("off")]
    why: Annotated[str, stored_as("why")]


@dataclass(frozen=True)
class Tripped(Body):
    """A safety trip of a sample: where the sample was, and why it tripped."""

    KIND = "trip"
    sample: Annotated[str, stored_as("sample")]
    chamber: Annotated[str, stored_as("chamber")]
    channel: Annotated[str | None, stored_as("channel")]
    why: Annotated[str, stored_as("why")]
    instrument: Annotated[str, stored_as("instrument")] = ""


# One test


@dataclass(frozen=True)
class ProcedureChosen(Body):
    """The revision of the procedure that an attempt follows to its end.

    An attempt without this entry follows revision 1.
    """

    KIND = "procedure"
    revision: Annotated[int, stored_as("revision")]
    corrections: Annotated[tuple[str, ...], stored_as("corrections")]
    """The names of the corrections that the revision includes."""


@dataclass(frozen=True)
class StepBegun(Body):
    """A step of a test began."""

    KIND = "step"
    kind: Annotated[str, stored_as("kind")]
    title: Annotated[str, stored_as("title")]
    request: Annotated[Values, stored_as("request")]
    """The step as `Step.request` gives it."""
    basis: Annotated[Basis, stored_as("basis")]
    cycle: Annotated[int, stored_as("cycle")]


@dataclass(frozen=True)
class StepResumed(Body):
    """A step that had begun earlier was continued."""

    KIND = "resume"


@dataclass(frozen=True)
class ReadingsStored(Body):
    """The entry's data is a chunk of a step's readings. `readings.py` gives its layout."""

    KIND = "readings"


@dataclass(frozen=True)
class EquipmentUsed(Body):
    """The equipment for a test's next steps. This base class stands for an operator's own meter."""

    KIND = "site"
    instruments: Annotated[tuple[str, ...], stored_as("instruments")]

    @classmethod
    def variant(cls, stored: dict[str, Any]) -> type[Body]:
        """Choose the class for a stored entry from its keys, because the subclasses share one `KIND`."""
        return PositionUsed if "chamber" in stored else LogUsed if "log" in stored else cls


@dataclass(frozen=True)
class PositionUsed(EquipmentUsed):
    """The test's next steps run at this position of the station."""

    chamber: Annotated[str, stored_as("chamber")]
    channel: Annotated[str | None, stored_as("channel")]
    still_air: Annotated[bool, stored_as("still_air")]


@dataclass(frozen=True)
class LogUsed(EquipmentUsed):
    """The test's next steps are taken from this log of another cycler."""

    log: Annotated[str, stored_as("log")]
    sha256: Annotated[str, stored_as("sha256")]
    cycler: Annotated[Values | None, stored_as("gauge")] = None
    """The campaign's table for the instrument that wrote the log."""


@dataclass(frozen=True)
class DeviationAccepted(Body):
    """A person accepted a deviation. `deviation` is the deviation's id."""

    KIND = "accept"
    deviation: Annotated[str, stored_as("deviation")]
    by: Annotated[str, stored_as("by")]
    reason: Annotated[str, stored_as("reason")]


@dataclass(frozen=True)
class RepeatAsked(Body):
    """A new attempt at a test was requested. The entry's key holds the new attempt's number."""

    KIND = "repeat"
    by: Annotated[str, stored_as("by")]
    reason: Annotated[str, stored_as("reason")]


# The operator


@dataclass(frozen=True)
class FieldAsked:
    """One value that a prompt asks the operator to enter."""

    name: Annotated[str, stored_as("name")]
    label: Annotated[str, stored_as("label")]
    type: Annotated[str, stored_as("type")]
    unit: Annotated[str, stored_as("unit")] = ""
    min: Annotated[float | None, stored_as("min")] = None
    max: Annotated[float | None, stored_as("max")] = None
    optional: Annotated[bool, stored_as("optional")] = False
    shared: Annotated[bool, stored_as("shared")] = False


@dataclass(frozen=True)
class PromptPut(Body):
    """A prompt for the operator was added to the prompt queue."""

    KIND = "prompt"
    digest: Annotated[str, stored_as("id")]
    """A hash of what the prompt asks."""
    kind: Annotated[str, stored_as("kind")]
    sample: Annotated[str, stored_as("sample")]
    text: Annotated[str, stored_as("text")]
    fields: Annotated[tuple[FieldAsked, ...], stored_as("fields")]
    where: Annotated[Values, stored_as("where")]
    prompt: Annotated[str, stored_as("asking")]
    """The id that the operator sees."""
    topic: Annotated[str, stored_as("topic")]


@dataclass(frozen=True)
class OperatorCalled(Body):
    """The operator was called to a prompt group. `prompts` holds the prompts' ids."""

    KIND = "call"
    prompts: Annotated[tuple[str, ...], stored_as("askings")]
    samples: Annotated[tuple[str, ...], stored_as("samples")]
    scripted: Annotated[bool, stored_as("scripted")]


@dataclass(frozen=True)
class PromptsWithdrawn(Body):
    """Open prompts were taken back without an answer. `prompts` holds their ids."""

    KIND = "withdrawn"
    prompts: Annotated[tuple[str, ...], stored_as("askings")]
    why: Annotated[str, stored_as("why")]


@dataclass(frozen=True)
class StoredAnswer:
    """An operator's answer to one prompt, as the journal and the inbox store it."""

    by: Annotated[str, stored_as("by")]
    values: Annotated[Values, stored_as("values")]
    """The entered values, by field name. A file is a `FileRef` in its stored form."""
    files: Annotated[tuple[FileRef, ...], stored_as("files")]


@dataclass(frozen=True)
class PromptAnswered(StoredAnswer, Body):
    """A prompt was answered. `prompt` is its id, and `digest` is as in `PromptPut`."""

    KIND = "answer"
    digest: Annotated[str, stored_as("prompt")]
    prompt: Annotated[str, stored_as("asking")]
    given_s: Annotated[float | None, stored_as("given_s", absent=None)] = None
    """When a person gave the answer. None for the scripted operator."""


# Logs of other cyclers


@dataclass(frozen=True)
class LogJudged(Body):
    """A test was judged on a stretch of another cycler's log."""

    KIND = "recorded"
    name: Annotated[str, stored_as("name")]
    sample: Annotated[str, stored_as("sample")]
    source: Annotated[Values, stored_as("source")]
    """The log's hash and all settings that decide how the log is read and judged."""
    steps: Annotated[tuple[int, int], stored_as("steps")]
    lines: Annotated[tuple[int, int], stored_as("lines")]
    time_s: Annotated[tuple[float, float], stored_as("time_s")]
    """`steps`, `lines` and `time_s` each give the first and last value in the judged stretch."""
    ambient: Annotated[str, stored_as("ambient")]


@dataclass(frozen=True)
class LogPartKept(Body):
    """One piece of a log's original file. The entry's data holds the bytes."""

    KIND = "log_part"
    sha256: Annotated[str, stored_as("sha256")]
    part: Annotated[int, stored_as("part")]


@dataclass(frozen=True)
class LogKept(Body):
    """A log's original file is stored completely. This entry follows the file's last part."""

    KIND = "log"
    name: Annotated[str, stored_as("name")]
    sha256: Annotated[str, stored_as("sha256")]
    size: Annotated[int, stored_as("bytes")]


# Inbox messages that are converted before they are journaled


@dataclass(frozen=True)
class AcceptanceSent(DeviationAccepted):
    """An inbox message that accepts a deviation in one attempt at a test."""

    test: Annotated[str, stored_as("test")]
    attempt: Annotated[int, stored_as("attempt")]


@dataclass(frozen=True)
class AnswersSent(Body):
    """An inbox message with the operator's answers to one or more prompts."""

    KIND = "answer"
    answers: Annotated[dict[str, StoredAnswer], stored_as("answers")]
    """The answers, by prompt id."""
    given_s: Annotated[float, stored_as("given_s")]
