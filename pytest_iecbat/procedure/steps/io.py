"""`StepIO`: everything that a step can do on a bench. `runtime/step_io.py` implements it."""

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
    """The outputs of the sample's channel. The block that switches an output on also switches it off."""

    async def ready(self, current_a: float) -> Reading:
        """Wait until it is safe to drive this current, and return the open-circuit reading."""

    def energised(
        self, current_a: float, bound_v: float, peak_a: float = 0.0
    ) -> AbstractAsyncContextManager[None]:
        """Drive `current_a` (positive charges) inside the block, up to the voltage `bound_v`.

        `peak_a` is the largest current that the step will pass to `set_current`.
        """

    def shorted(self, relay: Port) -> AbstractAsyncContextManager[None]:
        """Keep the relay that short-circuits the sample closed inside the block."""

    async def poll(self) -> Reading:
        """Take a reading with the output on. Raises `Interrupted` if the output is off or unreadable."""

    async def set_current(self, current_a: float) -> None:
        """Change the current while the output is on."""

    async def relay_is_closed(self, relay: Port) -> bool:
        """Whether the relay itself reports that it is closed."""

    def check_air_is_read(self) -> None:
        """Raise `Interrupted` if there is no recent reading of the chamber's temperature."""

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
    """The time of the step's latest reading."""
    ambient_c: float
    """The chamber's temperature at the latest reading. NaN if it could not be read."""
    channel_error: str
    """Why the channel last failed to answer."""

    # Time and readings

    def now(self) -> float:
        """Return the time on the bench's clock, in seconds since 1970."""

    async def sleep(self, seconds: float) -> None:
        """Wait between two readings. An alarm in the chamber ends the wait early."""

    async def poll(self) -> Reading | None:
        """Take a reading. None if the sample is on no channel, or the channel did not reply."""

    async def watch(self, waiting: Coroutine[Any, Any, T]) -> T:
        """Await `waiting` and return its result, and continue to take readings meanwhile."""

    def rows(self) -> Rows:
        """Return the readings of this step. Use this only for a short step."""

    def earlier_ah(self) -> float:
        """Return the charge that passed in this step before an interruption."""

    def earlier_readings(self) -> Iterator[Rows]:
        """Return the readings of this step that the journal holds."""

    @property
    def reading_changed_s(self) -> float:
        """The time at which the channel last gave a reading that differed from the previous reading."""

    # The sample's position

    @property
    def output(self) -> OutputIO: ...

    @property
    def channel(self) -> ChannelSpec | None:
        """The sample's channel. None if the sample is on a shelf, or in no position."""

    @property
    def chamber(self) -> ChamberSpec:
        """The sample's chamber. Available only to a step whose demand is `placed`."""

    @property
    def chamber_name(self) -> str:
        """The name of the sample's chamber. Empty if the sample is in no position."""

    @property
    def chamber_error(self) -> str:
        """Why the chamber last failed to answer."""

    async def hold(self, band: Band) -> None:
        """Wait until the scheduler grants this band to the sample, and set the chamber to the band."""

    async def abandon_temperature(self) -> None:
        """Send the chamber to room temperature at once, because the run is stopping."""

    async def open_up(self, *, urgent: bool) -> str:
        """End an exposure, and wait until the chamber's door may be opened.

        With `urgent`, do not wait for the door. Returns a warning for the operator if the door must
        stay closed, and otherwise an empty text.
        """

    async def taken_out(self) -> None:
        """Note that the operator has taken the sample out. Its position stays reserved."""

    def shared_in_chamber(self, of: Callable[[], T]) -> T:
        """Return the single object of the class `of` that this run's samples in the chamber share."""

    # The operator and the meters

    async def ask(
        self, kind: str, text: str, fields: tuple[Field, ...] = (), where: Values | None = None
    ) -> Answer:
        """Show a prompt to the operator, and continue to take readings until it is answered.

        `kind` is the kind of prompt, such as "do" or "observe". `where` holds details such as the
        chamber and the action, which the scripted operator needs.
        """

    def earlier_answers(self) -> Iterator[Entry[PromptAnswered]]:
        """Return the answers to this step's prompts that the journal holds."""

    def meter_for(self, quantity: str) -> Port | None:
        """Return the station's meter for a quantity, or None if the station has none."""

    async def measure(self, port: Port, quantity: str, what: str) -> float:
        """Ask the operator to set the sample up on the meter at `port`, and then read the meter.

        `what` is the name of the quantity in the prompt.
        """

    async def read_meter(self, port: Port, quantity: str) -> float:
        """Read a meter that is attached to the position."""

    def instrument_at(self, port: Port) -> InstrumentSpec:
        """Return what the station file declares about the instrument at `port`."""

    def name_of(self, port: Port) -> str:
        """Return the name that messages use for the instrument and port."""
