"""Manages one run of a campaign: opens the station, runs the bench thread, and closes everything."""

import asyncio
import math
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from pytest_iecbat.config.campaign import CampaignFile
from pytest_iecbat.config.station import Emulation, Station, StationFile
from pytest_iecbat.diagnostics import alert, alerts_to, describe, log
from pytest_iecbat.drivers.base import Identity
from pytest_iecbat.drivers.registry import check_drivers
from pytest_iecbat.errors import IecbatError, InstrumentError, StationError
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.entries import (
    CampaignCopy,
    InstrumentFound,
    Label,
    RunBegun,
    RunEnded,
    RunStopped,
    StationCopy,
    Unconfirmed,
    Warned,
)
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.recorder import Recorder
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.metrology.calibration import check_calibration
from pytest_iecbat.operators.prompt_queue import PromptQueue, SimulatedOperator
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.answers import Answer
from pytest_iecbat.procedure.campaign_record import recorded_station
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.unconfirmed_outputs import (
    DISCONNECTED_HINT,
    danger_text,
    unconfirmed_outputs,
)
from pytest_iecbat.runtime.backend import Backend
from pytest_iecbat.runtime.bench import Bench, open_scheduler
from pytest_iecbat.runtime.engine import Engine, discard
from pytest_iecbat.runtime.guardian import Guardian, ending_signals
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.interpreter import polls_first, rare_garbage_collections
from pytest_iecbat.runtime.outputs import Outputs
from pytest_iecbat.runtime.recovery import within_reach
from pytest_iecbat.scheduling.itineraries import Itinerary, plan_itineraries
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.units import show_duration

_RETRY_S = 5.0
_RESUME = "The same command resumes the run."


class Stopped(KeyboardInterrupt):
    """A signal or a person ended the run. pytest treats this as an interruption, like Ctrl-C."""

    # pytest prints the module of any exception that is not built in.
    __module__ = "builtins"


class Session:
    """One run of a campaign on a station, used as a context manager.

    Creating a session checks the station and switches nothing on. Entering the session starts the
    tests in the bench thread. Leaving the session switches every output off.
    """

    def __init__(
        self,
        campaign: CampaignFile,
        station: StationFile,
        writer: Writer,
        planned_tests: Sequence[PlannedTest],
        planned: Sequence[Label],
        open_backend: Callable[[Journal], Backend],
        say: Callable[[str], None],
    ):
        """Check the station, and journal the beginning of the run with `writer`.

        `planned_tests` are the tests selected for this run, and `planned` labels every test of the
        campaign. `open_backend` builds the real or simulated backend. `say` shows a line at the
        terminal.
        """
        self._failure: BaseException | None = None
        self._handlers: dict[signal.Signals, Any] = {}
        self._leaving = self._begun = False
        self._guardian: Guardian | None = None
        self._say = say
        with ExitStack() as stack:
            journal = stack.enter_context(Journal(writer.folder))
            check_drivers(station)
            backend = open_backend(journal)
            self._close_backend = backend.close
            self.clock = backend.clock
            self._pool = pool = InstrumentPool(station, backend.clock, backend.connect)
            self._recorder = recorder = Recorder(writer, backend.clock)
            recorder.state = backend.state
            self._outputs = outputs = Outputs(pool, recorder.write)
            left = unconfirmed_outputs(journal)
            reachable = within_reach(
                left, recorded_station(journal) if left else None, station.station
            )
            self._out_of_reach = [each for each in left if each not in reachable]
            stack.callback(self._close)
            stack.enter_context(alerts_to(lambda text: recorder.write(Warned(text))))
            if reachable:
                outputs.take_over(reachable)
                writer.commit(backend.state())
            chains = plan_itineraries(planned_tests, station)
            resuming = journal.last(StationCopy) is not None
            found = self._identify(_instruments_needed(station.station, chains), resuming)
            self.simulated = bool(station.station.simulation) or any(
                identity.emulated for identity in found.values()
            )
            campaign_record.check_simulated_or_real(journal, self.simulated)
            lasts_s = max(
                (
                    sum(
                        planned_test.duration_s
                        for itinerary in chain
                        for planned_test in itinerary.planned_tests
                    )
                    for chain in chains
                ),
                default=0.0,
            )
            self.warnings = check_calibration(station, found, journal, backend.clock.now(), lasts_s)
            owner = campaign_record.begin_run(
                writer,
                journal,
                backend.clock.now(),
                {
                    CampaignCopy: (campaign.source, campaign.text),
                    StationCopy: (station.source, station.text),
                },
                planned,
                RunBegun(
                    simulated=self.simulated,
                    instruments={
                        name: InstrumentFound(identity.model, identity.serial_number)
                        for name, identity in found.items()
                    },
                    selected={
                        planned_test.case.id: planned_test.duration_s
                        for planned_test in planned_tests
                    },
                ),
            )
            self._begun = True
            writer.commit(backend.state())
            log.info(
                "A run begins on station %s, with %d tests.",
                station.station.station.name,
                len(planned_tests),
            )
            _discard_stops(writer.folder, writer.opened_s)
            services = list(backend.services)
            if not backend.clock.virtual:
                self._guardian = Guardian(pool, outputs, writer.folder, list(found))
                services.append(self._guardian.serve)
            prompt_queue = _prompt_queue(
                station.station,
                backend.script_for(owner, found),
                recorder,
                journal,
                planned_tests,
                outputs,
            )
            source, folder = Path(station.source).resolve(), writer.folder.resolve()
            presence = replace(
                Presence.here(
                    campaign.campaign.campaign.id,
                    station.station.station.name,
                    str(source),
                    str(folder),
                ),
                samples=tuple(
                    dict.fromkeys(
                        planned_test.case.sample.id
                        for planned_test in planned_tests
                        if not planned_test.outcome
                    )
                ),
                simulated=self.simulated,
            )
            scheduler = open_scheduler(owner, presence, backend.store, pool, prompt_queue, recorder)
            self._engine = Engine(
                Bench(pool, outputs, scheduler, prompt_queue, recorder, journal), chains, services
            )
            self.events = self._engine.events
            self._stack = stack.pop_all()
        self._loop = backend.clock.new_loop()
        self._task = self._loop.create_task(self._engine.run())
        self._thread = threading.Thread(target=self._serve, name="iecbat-bench")

    @property
    def running(self) -> bool:
        """Whether the bench thread is alive."""
        return self._thread.is_alive()

    def __enter__(self) -> Self:
        self._stack.enter_context(rare_garbage_collections())
        if not self.clock.virtual:
            self._stack.enter_context(polls_first())
        self._thread.start()
        if threading.current_thread() is threading.main_thread():
            for number in ending_signals():
                # Under nohup, a closed terminal is meant to change nothing.
                if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                    self._handlers[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._leaving = True
        self._halt(self._task.cancel)
        while self._thread.is_alive():
            self._thread.join(0.1)
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self._failure:
            raise self._failure
        if self._engine.stopped and not kind:
            raise Stopped(f"by {self._engine.stopped}. {_RESUME}")

    def _on_signal(self, number: int, _: object) -> None:
        # A second Ctrl-C must not cut the switching-off short.
        if self._leaving:
            return
        name = signal.Signals(number).name
        self._halt(partial(self._engine.stop, "signal", name))
        raise Stopped(f"by {name}. {_RESUME}")

    def _halt(self, end_tests: Callable[[], object]) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(end_tests)
        if not self.clock.virtual:
            # Switch off from this thread too, because a test's own code may be blocking the loop.
            self._outputs.halt()

    def _serve(self) -> None:
        try:
            with self._stack, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                try:
                    self._run_to_end(runner)
                finally:
                    # The asyncio runner is about to cancel every task. With `halted` set, a
                    # cancelled step stays open and is not journaled as its test's fault.
                    self._outputs.halted = True
        except BaseException as error:
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            self._failure = _explained(error)
        finally:
            self.events.put(None)

    def _run_to_end(self, runner: asyncio.Runner) -> None:
        while not self._task.done():
            try:
                runner.run(self._until_done())
            except SystemExit as error:
                # asyncio lets SystemExit escape from the loop, from any task that a test has
                # started.
                alert("A test's task called sys.exit(). The bench goes on.", error)
        with suppress(asyncio.CancelledError):
            self._task.result()

    async def _until_done(self) -> None:
        await asyncio.wait([self._task])

    def _identify(self, names: Sequence[str], resuming: bool) -> dict[str, Identity]:
        """Return the identity of each named instrument. Raise `StationError` if one cannot be used.

        After a power cut the PC may start before its instruments, so a resumed run waits for them.
        """
        file, found = self._pool.file, dict[str, Identity]()
        wait_s = file.station.station.wait_for_instruments_s if resuming else 0.0
        until_s, awaited = self.clock.now() + wait_s, set[str]()
        for name in names:
            while name not in found:
                try:
                    found[name] = self._pool.identify(name)
                except InstrumentError as error:
                    if self.clock.now() >= until_s:
                        log.error("Instrument %s cannot be used: %s", name, error)
                        raise StationError(
                            f"{file.source}: instrument {name} cannot be used: {error}. "
                            "Check its address, cable and power."
                        ) from None
                    if name not in awaited:
                        awaited.add(name)
                        left = show_duration(until_s - self.clock.now())
                        alert(text := f"Waiting up to {left} for instrument {name}: {error}.")
                        self._say(text)
                    self.clock.block(_RETRY_S)
                    self._outputs.take_over([])
                    self._recorder.writer.commit(self._recorder.state())
            if name in awaited:
                log.info(text := f"Instrument {name} answers now.")
                self._say(text)
        return found

    def _close(self) -> None:
        """Close everything. The outputs come first, because the disk may be what has failed."""
        unconfirmed = [*self._outputs.close(), *self._out_of_reach]
        problems = [f"{danger_text(unconfirmed)} {DISCONNECTED_HINT}"] if unconfirmed else []
        for close in (self._pool.close, partial(self._end_run, unconfirmed), self._close_backend):
            try:
                close()
            except IecbatError as error:
                problems.append(str(error))
        if problems:
            earlier = sys.exception()
            problems += [str(earlier)] if isinstance(earlier, IecbatError) else []
            raise StationError("\n".join(dict.fromkeys(problems)))

    def _end_run(self, unconfirmed: Sequence[Unconfirmed]) -> None:
        if self._guardian:
            self._guardian.close()
        if self._begun:
            names = [str(each.output) for each in unconfirmed if each not in self._out_of_reach]
            self._recorder.write(RunEnded(tuple(names)))
            self._recorder.close()
            log.info("The run has ended.")
            _discard_stops(self._recorder.writer.folder, math.inf)


def _explained(error: BaseException) -> BaseException:
    """Log a failure that has ended the whole run, and return the error to show at the terminal."""
    if isinstance(error, IecbatError) or not isinstance(error, Exception):
        log.error("The run was ended: %s", error)
        return error
    log.error("The run was ended by an unexpected error.", exc_info=error)
    return StationError(
        f"a part that every test needs failed with {describe(error)}, so every output was switched "
        f"off. The diagnostic log has the traceback. {_RESUME}"
    )


def _discard_stops(folder: Path, before_s: float) -> None:
    """Delete the stop requests sent before `before_s`, which were meant for a run that has ended."""
    with suppress(OSError):
        messages = inbox.waiting(folder, with_files=False)
        discard(
            message
            for message in messages
            if message.kind == RunStopped.KIND and message.path.stat().st_mtime < before_s
        )


def _prompt_queue(
    station: Station,
    operator: Callable[[Prompt], Answer] | None,
    recorder: Recorder,
    journal: Journal,
    planned_tests: Sequence[PlannedTest],
    outputs: Outputs,
) -> PromptQueue:
    channels = station.single_channels()

    async def until_safe(prompt: Prompt) -> None:
        channel = channels.get(prompt.where.get("channel") or "")
        await outputs.wait_until_off(prompt.sample, channel.outputs if channel else ())

    simulation = station.simulation or Emulation(scripted_operator=False)
    simulated = operator and SimulatedOperator(
        operator, simulation.scripted_operator, simulation.operator_delay_s
    )
    return PromptQueue(recorder, journal, planned_tests, until_safe, simulated or None)


def _instruments_needed(station: Station, chains: Sequence[Sequence[Itinerary]]) -> list[str]:
    """Return the names of the instruments that the selected tests may use."""
    channels = station.single_channels()
    itineraries = [itinerary for chain in chains for itinerary in chain]
    positions = {
        position
        for each in {
            id(itinerary.positions): itinerary.positions for itinerary in itineraries
        }.values()
        for position in each
    }
    holders = [station.chambers[position.chamber] for position in positions]
    ports = [*holders, *(channels[position.channel] for position in positions if position.channel)]
    used = {port.instrument for holder in ports for port in (holder, *holder.attached.values())}  # type: ignore[attr-defined]
    steps = {
        each.step
        for itinerary in itineraries
        for planned_test in itinerary.planned_tests
        for each in planned_test.ahead
    }
    quantities = {step.meter_quantity for step in steps}
    steps_unknown = any(
        planned_test.in_turn
        for itinerary in itineraries
        for planned_test in itinerary.planned_tests
    )
    used |= {
        port.instrument
        for quantity, port in station.meters.items()
        if steps_unknown or quantity in quantities
    }
    return [name for name in station.instruments if name in used]
