"""One run of a campaign on a station: opens everything, runs the bench thread, closes everything."""

import asyncio
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Self

from pytest_iecbat.bench import dossier
from pytest_iecbat.bench.case import Label
from pytest_iecbat.bench.desk import Desk
from pytest_iecbat.bench.engine import Engine
from pytest_iecbat.bench.performer import Bench
from pytest_iecbat.bench.places import Places
from pytest_iecbat.bench.rack import Rack
from pytest_iecbat.bench.recorder import Recorder
from pytest_iecbat.bench.rig import build_rig
from pytest_iecbat.bench.survey import Job
from pytest_iecbat.bench.visits import Visit, plan_visits
from pytest_iecbat.config.campaign import CampaignFile
from pytest_iecbat.config.station import Station, StationFile
from pytest_iecbat.drivers.registry import check_drivers
from pytest_iecbat.errors import StationError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.writer import Writer


class Session:
    """Making one checks the station and energises nothing. Entering it starts the tests."""

    def __init__(
        self,
        campaign: CampaignFile,
        station: StationFile,
        writer: Writer,
        jobs: Sequence[Job],
        planned: Sequence[Label],
    ):
        check_drivers(station)
        chains = plan_visits(jobs, station)
        self._failure: BaseException | None = None
        with ExitStack() as stack:
            journal = stack.enter_context(Journal(writer.folder))
            samples = {job.case.sample.id: job.case.sample for job in jobs}.values()
            rig = build_rig(station, journal, samples, campaign.campaign.simulation)
            stack.callback(rig.close)
            self.clock = rig.clock
            self._rack = rack = Rack(station, rig.clock, rig.connect)
            stack.callback(self._switch_all_off)
            found = {name: rack.identify(name) for name in _instruments(station.station, chains)}
            self.simulated = bool(station.station.simulation) or any(
                identity.emulated for identity in found.values()
            )
            dossier.check_same_reality(journal, self.simulated)
            owner = dossier.begin_run(
                writer,
                journal,
                rig.clock.now(),
                {
                    "campaign": (campaign.source, campaign.text),
                    "station": (station.source, station.text),
                },
                planned,
                {
                    "simulated": self.simulated,
                    "instruments": found,
                    "selected": {job.case.id: job.duration_s for job in jobs},
                },
            )
            self._recorder = recorder = Recorder(writer, rig.clock)
            recorder.state = rig.state
            writer.commit(rig.state())
            desk = Desk(recorder, journal, rig.script)
            places = Places(owner, campaign.campaign.campaign.id, rig.ledger, rack, desk)
            self._engine = Engine(Bench(rack, places, desk, recorder, journal), chains)
            self.events = self._engine.events
            self._stack = stack.pop_all()
        self._loop = rig.clock.new_loop()
        self._task = self._loop.create_task(self._engine.run())
        self._thread = threading.Thread(target=self._serve, name="iecbat-bench")

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._task.cancel)
        while self._thread.is_alive():
            # A second Ctrl-C must not cut the switching-off short.
            with suppress(KeyboardInterrupt):
                self._thread.join(0.1)
        if self._failure:
            raise self._failure

    def _serve(self) -> None:
        try:
            with self._stack:
                try:
                    with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                        runner.run(self._until_done())
                finally:
                    self._recorder.close()
        except BaseException as error:
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            self._failure = error
        finally:
            self.events.put(None)

    async def _until_done(self) -> None:
        with suppress(asyncio.CancelledError):
            await self._task

    def _switch_all_off(self) -> None:
        if unsure := self._rack.close():
            ports = ", ".join(f"{port.instrument} output {port.number}" for port in unsure)
            raise StationError(f"NOT CONFIRMED OFF: {ports}. Switch off by hand now.")


def _instruments(station: Station, chains: Sequence[Sequence[Visit]]) -> list[str]:
    """Those that the selected tests may use."""
    channels = station.single_channels()
    visits = [visit for chain in chains for visit in chain]
    places = {place for each in {id(v.places): v.places for v in visits}.values() for place in each}
    holders = [station.chambers[place.chamber] for place in places]
    ports = [*holders, *(channels[place.channel] for place in places if place.channel)]
    used = {port.instrument for holder in ports for port in (holder, *holder.attached.values())}  # type: ignore[attr-defined]
    steps = {each.step for visit in visits for job in visit.jobs for each in job.ahead}
    quantities = {getattr(step, "quantity", None) for step in steps}
    used |= {port.instrument for name, port in station.meters.items() if name in quantities}
    return [name for name in station.instruments if name in used]
