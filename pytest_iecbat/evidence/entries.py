"""The kinds of journal entry, and of message in the inbox. `outcome.py` has results and verdicts.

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
    KIND = "begin"
    id: Annotated[str, stored_as("id")]
    """By which the station's reservations know this evidence."""


@dataclass(frozen=True)
class FileCopy(Body):
    """The entry's data is the text of the file."""

    name: Annotated[str, stored_as("name")]


@dataclass(frozen=True)
class CampaignCopy(FileCopy):
    KIND = "campaign"


@dataclass(frozen=True)
class StationCopy(FileCopy):
    KIND = "station"


@dataclass(frozen=True)
class Label:
    """What reports need to know of a test. It is journaled, so they need none of its code."""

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
    KIND = "plan"
    __test__ = False
    tests: Annotated[tuple[Label, ...], stored_as("tests")]


@dataclass(frozen=True)
class InstrumentFound:
    model: Annotated[str, stored_as("model")]
    serial_number: Annotated[str, stored_as("serial_number")] = ""


@dataclass(frozen=True)
class RunBegun(Body):
    KIND = "run"
    version: Annotated[str, stored_as("version")] = ""
    simulated: Annotated[bool, stored_as("simulated")] = False
    instruments: Annotated[dict[str, InstrumentFound], stored_as("instruments")] = field(
        default_factory=dict
    )
    selected: Annotated[dict[str, float], stored_as("selected")] = field(default_factory=dict)
    """Each selected test, with the seconds that it was expected to need still."""


@dataclass(frozen=True)
class RunEnded(Body):
    """A run that was killed has none."""

    KIND = "end"
    not_confirmed_off: Annotated[tuple[str, ...], stored_as("not_confirmed_off", absent=())] = ()
    """Each is an `OutputId` as text."""


@dataclass(frozen=True)
class RunStopped(Body):
    KIND = "stop"
    by: Annotated[str, stored_as("by")] = ""
    reason: Annotated[str, stored_as("reason")] = ""


@dataclass(frozen=True)
class Warned(Body):
    """A problem that the bench survived."""

    KIND = "warning"
    text: Annotated[str, stored_as("text")]


@dataclass(frozen=True)
class SampleWaits(Body):
    KIND = "waiting"
    sample: Annotated[str, stored_as("sample")]
    why: Annotated[str, stored_as("why")]
    """Empty once it waits no longer."""


# Safety


class OutputId(NamedTuple):
    """A source's output, or a relay that shorts a sample. It is stored as a pair."""

    instrument: str
    number: int

    def __str__(self) -> str:
        return f"{self.instrument} output {self.number}"

    @classmethod
    def parse(cls, text: str) -> "OutputId":
        instrument, _, number = text.rpartition(" output ")
        return cls(instrument, int(number))


@dataclass(frozen=True)
class Unconfirmed:
    """An output that is not known to be off."""

    instrument: Annotated[str, stored_as("instrument")]
    number: Annotated[int, stored_as("number")]
    sample: Annotated[str, stored_as("sample")] = ""
    stray_current: Annotated[bool, stored_as("stray_current")] = False
    """A current flowed though the instrument said "off", so only a person can confirm it."""

    @property
    def output(self) -> OutputId:
        return OutputId(self.instrument, self.number)


@dataclass(frozen=True)
class NotConfirmedOff(Body):
    KIND = "danger"
    outputs: Annotated[tuple[Unconfirmed, ...], stored_as("outputs")]
    why: Annotated[str, stored_as("why")]
    at_start: Annotated[bool, stored_as("at_start", absent=False)] = False
    """It was written between two runs, so it also accounts for the outputs of one that was cut off."""


@dataclass(frozen=True)
class ConfirmedOff(Body):
    KIND = "off"
    outputs: Annotated[tuple[OutputId, ...], stored_as("outputs")]
    by: Annotated[str, stored_as("by", absent="")] = ""
    """The person who disconnected them. Empty if "off" was read back."""
    reason: Annotated[str, stored_as("reason", absent="")] = ""
    at_start: Annotated[bool, stored_as("at_start", absent=False)] = False
    """As in `NotConfirmedOff`."""


@dataclass(frozen=True)
class GuardianActed(Body):
    KIND = "guardian"
    off: Annotated[tuple[OutputId, ...], stored_as("off")]
    why: Annotated[str, stored_as("why")]


@dataclass(frozen=True)
class Tripped(Body):
    KIND = "trip"
    sample: Annotated[str, stored_as("sample")]
    chamber: Annotated[str, stored_as("chamber")]
    channel: Annotated[str | None, stored_as("channel")]
    why: Annotated[str, stored_as("why")]
    instrument: Annotated[str, stored_as("instrument")] = ""


# One test


@dataclass(frozen=True)
class ProcedureChosen(Body):
    """The revision that an attempt follows to its end. An attempt with none follows revision 1."""

    KIND = "procedure"
    revision: Annotated[int, stored_as("revision")]
    corrections: Annotated[tuple[str, ...], stored_as("corrections")]
    """The names of those that the revision has."""


@dataclass(frozen=True)
class StepBegun(Body):
    KIND = "step"
    kind: Annotated[str, stored_as("kind")]
    title: Annotated[str, stored_as("title")]
    request: Annotated[Values, stored_as("request")]
    """The step as `Step.request` gives it."""
    basis: Annotated[Basis, stored_as("basis")]
    cycle: Annotated[int, stored_as("cycle")]


@dataclass(frozen=True)
class StepResumed(Body):
    KIND = "resume"


@dataclass(frozen=True)
class ReadingsStored(Body):
    """The entry's data is a chunk of a step's readings. `readings.py` gives its layout."""

    KIND = "readings"


@dataclass(frozen=True)
class EquipmentUsed(Body):
    """What a test's next steps use. By itself, it is a meter that the operator brought."""

    KIND = "site"
    instruments: Annotated[tuple[str, ...], stored_as("instruments")]

    @classmethod
    def variant(cls, stored: dict[str, Any]) -> type[Body]:
        return PositionUsed if "chamber" in stored else LogUsed if "log" in stored else cls


@dataclass(frozen=True)
class PositionUsed(EquipmentUsed):
    chamber: Annotated[str, stored_as("chamber")]
    channel: Annotated[str | None, stored_as("channel")]
    still_air: Annotated[bool, stored_as("still_air")]


@dataclass(frozen=True)
class LogUsed(EquipmentUsed):
    log: Annotated[str, stored_as("log")]
    sha256: Annotated[str, stored_as("sha256")]
    cycler: Annotated[Values | None, stored_as("gauge")] = None
    """The campaign's table for the instrument that wrote the log."""


@dataclass(frozen=True)
class DeviationAccepted(Body):
    KIND = "accept"
    deviation: Annotated[str, stored_as("deviation")]
    by: Annotated[str, stored_as("by")]
    reason: Annotated[str, stored_as("reason")]


@dataclass(frozen=True)
class RepeatAsked(Body):
    """Its key holds the number of the new attempt."""

    KIND = "repeat"
    by: Annotated[str, stored_as("by")]
    reason: Annotated[str, stored_as("reason")]


# The operator


@dataclass(frozen=True)
class FieldAsked:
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
    KIND = "prompt"
    digest: Annotated[str, stored_as("id")]
    """Of what is asked."""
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
    KIND = "call"
    prompts: Annotated[tuple[str, ...], stored_as("askings")]
    samples: Annotated[tuple[str, ...], stored_as("samples")]
    scripted: Annotated[bool, stored_as("scripted")]


@dataclass(frozen=True)
class PromptsWithdrawn(Body):
    KIND = "withdrawn"
    prompts: Annotated[tuple[str, ...], stored_as("askings")]
    why: Annotated[str, stored_as("why")]


@dataclass(frozen=True)
class StoredAnswer:
    by: Annotated[str, stored_as("by")]
    values: Annotated[Values, stored_as("values")]
    """By the name of the field. A file is a `FileRef` in its stored form."""
    files: Annotated[tuple[FileRef, ...], stored_as("files")]


@dataclass(frozen=True)
class PromptAnswered(StoredAnswer, Body):
    KIND = "answer"
    digest: Annotated[str, stored_as("prompt")]
    prompt: Annotated[str, stored_as("asking")]
    given_s: Annotated[float | None, stored_as("given_s", absent=None)] = None
    """When a person gave it. None for the scripted operator."""


# Logs of other cyclers


@dataclass(frozen=True)
class LogJudged(Body):
    KIND = "recorded"
    name: Annotated[str, stored_as("name")]
    sample: Annotated[str, stored_as("sample")]
    source: Annotated[Values, stored_as("source")]
    """All that decides how the log is read and judged."""
    steps: Annotated[tuple[int, int], stored_as("steps")]
    lines: Annotated[tuple[int, int], stored_as("lines")]
    time_s: Annotated[tuple[float, float], stored_as("time_s")]
    """The first and last of each, in the stretch that was judged."""
    ambient: Annotated[str, stored_as("ambient")]


@dataclass(frozen=True)
class LogPartKept(Body):
    """The entry's data is a piece of the log's file."""

    KIND = "log_part"
    sha256: Annotated[str, stored_as("sha256")]
    part: Annotated[int, stored_as("part")]


@dataclass(frozen=True)
class LogKept(Body):
    """It follows the last of the file's parts."""

    KIND = "log"
    name: Annotated[str, stored_as("name")]
    sha256: Annotated[str, stored_as("sha256")]
    size: Annotated[int, stored_as("bytes")]


# Messages in the inbox that are not journaled as they are


@dataclass(frozen=True)
class AcceptanceSent(DeviationAccepted):
    test: Annotated[str, stored_as("test")]
    attempt: Annotated[int, stored_as("attempt")]


@dataclass(frozen=True)
class AnswersSent(Body):
    KIND = "answer"
    answers: Annotated[dict[str, StoredAnswer], stored_as("answers")]
    """By the id of the prompt."""
    given_s: Annotated[float, stored_as("given_s")]
