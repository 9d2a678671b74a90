"""`StepIO`: all that a step can do on a bench. `runtime/step_io.py` implements it."""

from collections.abc import Callable, Coroutine, Iterator
from contextlib import AbstractAsyncContextManager
from typing import Any, Protocol, TypeVar

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import ChamberSpec, ChannelSpec, InstrumentSpec, Port
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.evidence.entries import PromptAnswered
from pytest_iecbat.evidence.journal import Entry
from pytest_iecbat.evidence.outcome import Values
from pytest_iecbat.evidence.readings import Rows
from pytest_iecbat.procedure.answers import Answer, Field
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.units import Band

T = TypeVar("T")


class OutputIO(Protocol):
    """The sample's channel as a source. The block that switches it on also switches it off."""

    async def ready(self, current_a: float) -> Reading:
        """Wait until it is safe to drive this current, and return the open-circuit reading."""

    def energised(
        self, current_a: float, bound_v: float, peak_a: float = 0.0
    ) -> AbstractAsyncContextManager[None]:
        """Drive a current, as far as `bound_v`. `peak_a` is the most that `set_current` will ask."""

    def shorted(self, relay: Port) -> AbstractAsyncContextManager[None]:
        """Close the relay that shorts the sample."""

    async def poll(self) -> Reading:
        """Take a reading with the output on. Raises `Interrupted` if it is off or cannot be read."""

    async def set_current(self, current_a: float) -> None:
        """Change the current while the output is on."""

    async def relay_is_closed(self, relay: Port) -> bool:
        """What the relay itself reports."""

    def check_air_is_read(self) -> None:
        """Raise `Interrupted` if the chamber has no recent temperature."""

    @property
    def may_be_on(self) -> bool:
        """Whether one of the sample's outputs has not been confirmed off."""


class StepIO(Protocol):
    """One step's view of the bench. Every reading is recorded and checked against the limits."""

    sample: Sample
    clock: Clock
    poll_s: float
    """The time between readings while a current flows."""
    moving_poll_s: float
    """The time between readings while a temperature changes."""
    max_poll_s: float
    """The longest time between readings."""
    gap_s: float
    """A longer time without a reading is a gap in the evidence."""
    resumed: bool
    """Whether an earlier run began this step."""
    start_s: float
    """The time of the step's first reading."""
    last_s: float
    """The time of its latest reading."""
    ambient_c: float
    """The chamber's temperature at that reading. NaN if it could not be read."""
    channel_error: str
    """Why the channel last failed to answer."""

    # Time and readings

    def now(self) -> float:
        """Seconds since 1970, on the bench's clock."""

    async def sleep(self, seconds: float) -> None:
        """Wait for the next reading. An alarm in the chamber ends the wait."""

    async def poll(self) -> Reading | None:
        """Take a reading. None if the sample is on no channel, or the channel did not reply."""

    async def watch(self, waiting: Coroutine[Any, Any, T]) -> T:
        """Go on taking readings while something else is awaited."""

    def rows(self) -> Rows:
        """The readings of a short step."""

    def earlier_ah(self) -> float:
        """The charge that passed in this step before an interruption."""

    def earlier_readings(self) -> Iterator[Rows]:
        """The readings of this step that the journal holds."""

    @property
    def reading_changed_s(self) -> float:
        """When the channel last gave a reading that differed from the one before it."""

    # The sample's position

    @property
    def output(self) -> OutputIO: ...

    @property
    def channel(self) -> ChannelSpec | None:
        """None if the sample is on a shelf, or in no position."""

    @property
    def chamber(self) -> ChamberSpec:
        """Only for a step whose demand is `placed`."""

    @property
    def chamber_name(self) -> str:
        """Empty if the sample is in no position."""

    @property
    def chamber_error(self) -> str:
        """Why the chamber last failed to answer."""

    async def hold(self, band: Band) -> None:
        """Wait until the sample may have the chamber at this band, and set the chamber."""

    async def abandon_temperature(self) -> None:
        """Send the chamber to room temperature at once, because the run is stopping."""

    async def open_up(self, *, urgent: bool) -> str:
        """End an exposure, and wait until the door may be opened. Returns a warning if it may not."""

    async def taken_out(self) -> None:
        """The operator has taken the sample out. Its position stays reserved."""

    def shared_in_chamber(self, of: Callable[[], T]) -> T:
        """The one object of this class that the run's samples in this chamber have in common."""

    # The operator and the meters

    async def ask(
        self, kind: str, text: str, fields: tuple[Field, ...] = (), where: Values | None = None
    ) -> Answer:
        """Put a prompt, and go on taking readings until it is answered."""

    def earlier_answers(self) -> Iterator[Entry[PromptAnswered]]:
        """The answers to this step's prompts that the journal holds."""

    def meter_for(self, quantity: str) -> Port | None:
        """The station's meter for a quantity, if it has one."""

    async def measure(self, port: Port, quantity: str, what: str) -> float:
        """Have the operator bring a meter and the sample together, and read the meter."""

    async def read_meter(self, port: Port, quantity: str) -> float:
        """Read a meter that is attached to the position."""

    def instrument_at(self, port: Port) -> InstrumentSpec:
        """What the station file declares of the instrument."""

    def name_of(self, port: Port) -> str:
        """The instrument and port, as messages name them."""
