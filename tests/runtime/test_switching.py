"""`Outputs` by itself, on a virtual clock, with a source that does as each test tells it."""

import asyncio

import pytest

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.station import Port, load_station
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import InstrumentError, LinkError, Pending
from pytest_iecbat.evidence.entries import ConfirmedOff, NotConfirmedOff, OutputId, Unconfirmed
from pytest_iecbat.procedure.limits import Trip, Unreadable
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.outputs import Outputs, stop_output
from pytest_iecbat.units import days

STATION = load_station("sim")
ONE, TWO = (Port(instrument="cycler", number=number) for number in (1, 2))
ID_ONE, ID_TWO = OutputId("cycler", 1), OutputId("cycler", 2)
A1, B1 = Unconfirmed("cycler", 1, "A1"), Unconfirmed("cycler", 2, "B1")
STRAY = Unconfirmed("cycler", 1, "A1", stray_current=True)


def about(seconds):
    return pytest.approx(seconds, abs=0.01)


class Source:
    def __init__(self):
        self.on, self.stops, self.starts = set(), 0, 0
        self.failing_stops = self.failing_starts = 0
        self.stuck, self.currents_a = set(), []

    def start(self, number, setpoint):
        self.starts += 1
        if self.starts <= self.failing_starts:
            raise InstrumentError("busy")
        self.on.add(number)

    def stop(self, number):
        self.stops += 1
        if self.stops <= self.failing_stops or number in self.stuck:
            raise InstrumentError("it stays on")
        self.on.discard(number)

    def read(self, number):
        amps = self.currents_a.pop(0) if self.currents_a else 0.0
        if amps is None:
            raise LinkError("no reply")
        return Reading(3.6, amps, False)

    def close(self):
        pass


class Bench:
    def __init__(self):
        self.clock, self.source, self.journal = VirtualClock(0.0), Source(), []
        pool = InstrumentPool(STATION, self.clock, lambda _: self.source)
        self.outputs = Outputs(pool, self.journal.append, reconnect_s=10.5)

    def run(self, work):
        async def within_a_week():
            async with asyncio.timeout(days(7)):
                return await work

        return self.clock.run(within_a_week())

    async def drive(self, port=ONE, sample="A1", raises=None, **more):
        async with self.outputs.switched_on(port, None, sample, **more) as switched:
            assert port.number in self.source.on
            assert self.outputs.may_be_on[OutputId("cycler", port.number)].sample == sample
            if raises:
                raise raises
        return switched.late_s

    def alarms(self):
        return [each.outputs for each in self.journal if isinstance(each, NotConfirmedOff)]


@pytest.fixture
def bench():
    return Bench()


def test_a_stop_is_tried_three_times():
    source = Source()
    source.failing_stops = 2
    stop_output(source, 1)
    source.stops, source.failing_stops = 0, 99
    with pytest.raises(InstrumentError):
        stop_output(source, 1)
    assert source.stops == 3


@pytest.mark.parametrize("error", [KeyError, Trip, asyncio.CancelledError])
def test_however_the_block_ends_the_output_is_off(bench, error):
    with pytest.raises(error):
        bench.run(bench.drive(raises=error))
    assert not bench.source.on and not bench.outputs.may_be_on and not bench.journal


def test_a_late_off_is_timed_and_journaled_once(bench):
    assert bench.run(bench.drive()) == 0
    bench.source.failing_stops = bench.source.stops + 3 * 4
    assert bench.run(bench.drive()) == about(4)
    alarm, off = bench.journal
    assert (alarm.outputs, alarm.at_start, off) == ((A1,), False, ConfirmedOff((ID_ONE,)))
    assert "it stays on" in alarm.why


def test_an_output_that_stays_on_trips_and_is_tried_until_it_is_off(bench):
    async def work():
        serving = asyncio.create_task(bench.outputs.serve())
        await bench.clock.sleep(60)
        async with bench.outputs.switched_on(TWO, None, "B1"):
            bench.source.stuck = {1}
            with pytest.raises(Unreadable, match="it stays on"):
                await bench.drive()
            assert bench.clock.now() == about(60 + 11)
            await bench.clock.sleep(600)
            assert bench.source.on == {1, 2} and bench.source.stops < 3 * (12 + 125)
            bench.source.stuck = set()
            await bench.clock.sleep(5.1)
            assert bench.source.on == {2} and list(bench.outputs.may_be_on) == [ID_TWO]
        serving.cancel()

    bench.run(work())
    assert bench.alarms() == [(A1,)]


def test_switching_off_what_this_run_never_started_still_raises_the_alarm(bench):
    bench.source.stuck = {1}
    assert "it stays on" in str(bench.run(bench.outputs.try_off(ONE, "A1")))
    assert bench.alarms() == [(A1,)]


@pytest.mark.parametrize(
    ("failing", "safe", "starts", "works"),
    [(2, True, 3, True), (3, True, 3, False), (1, False, 1, False), (1, None, 1, False)],
)
def test_a_start_is_repeated_twice_at_most_and_only_if_that_is_safe(
    bench, failing, safe, starts, works
):
    async def may_retry():
        return safe

    async def work():
        try:
            await bench.drive(may_retry=None if safe is None else may_retry)
        except InstrumentError:
            return False
        return True

    bench.source.failing_starts = failing
    assert (bench.run(work()), bench.source.starts) == (works, starts)


def test_the_guardian_is_told_before_a_start(bench):
    seen = []
    bench.outputs.before_start = lambda: seen.append(
        (bench.source.starts, *bench.outputs.may_be_on)
    )
    asyncio.run(bench.drive())
    assert seen == [(0, ID_ONE)]


@pytest.mark.parametrize(
    ("currents_a", "stray"),
    [([0.099], False), ([0.1, 0.099], False), ([-0.1, 0.1], True), ([None], False)],
)
def test_a_current_that_flows_for_5_s_after_off_is_stray(bench, currents_a, stray):
    bench.source.currents_a = list(currents_a)
    bench.run(bench.outputs.check_no_current(ONE, "A1", 0.1))
    assert bench.alarms() == [(STRAY,)] * stray and not bench.source.currents_a
    assert bench.clock.now() == about(5 * (len(currents_a) - 1))


def test_a_current_is_not_stray_while_a_step_wants_it(bench):
    async def work():
        async with bench.outputs.switched_on(ONE, None, "A1"):
            bench.source.currents_a = [1.0, 1.0]
            await bench.outputs.check_no_current(ONE, "A1", 0.1)

    bench.run(work())
    assert not bench.journal


def test_only_a_person_clears_a_stray_current(bench):
    bench.source.currents_a = [1.0, 1.0]
    bench.run(bench.drive(stray_a=0.1))
    with pytest.raises(Pending, match="cycler output 1"):
        bench.run(bench.outputs.wait_until_off("A1"))
    assert bench.clock.now() == pytest.approx(days(1), abs=6)
    assert "reads 1 A" in bench.journal[0].why
    with pytest.raises(Trip):
        bench.run(bench.drive())
    bench.run(bench.outputs.try_off(ONE, "A1"))
    assert list(bench.outputs.may_be_on.values()) == [STRAY]
    bench.outputs.mark_disconnected([ID_ONE, ID_TWO])
    assert bench.outputs.close() == [] and bench.alarms() == [(STRAY,)]


def test_a_person_s_word_does_not_clear_an_output_that_a_step_wants(bench):
    async def work():
        async with bench.outputs.switched_on(ONE, None, "A1"):
            bench.outputs.mark_disconnected([ID_ONE])
            return list(bench.outputs.may_be_on)

    assert bench.run(work()) == [ID_ONE]


@pytest.mark.parametrize(
    ("sample", "ports", "waited_s"), [("A1", [], 100), ("B1", [ONE], 100), ("B1", [TWO], 0)]
)
def test_nobody_touches_a_sample_or_a_holder_that_is_driven(bench, sample, ports, waited_s):
    async def drive():
        async with bench.outputs.switched_on(ONE, None, "A1"):
            await bench.clock.sleep(99)

    async def work():
        await bench.clock.sleep(days(2))
        driving = asyncio.create_task(drive())
        await asyncio.sleep(0)
        await bench.outputs.wait_until_off(sample, ports)
        after_s = bench.clock.now() - days(2)
        await driving
        return after_s

    assert bench.run(work()) == about(waited_s)


def test_a_run_takes_over_what_the_last_left_on(bench):
    bench.source.on, bench.source.stuck = {1, 2}, {2}
    bench.outputs.take_over([A1, B1])
    bench.outputs.take_over([])
    off, alarm = bench.journal
    assert off == ConfirmedOff((ID_ONE,), at_start=True) and bench.source.on == {2}
    assert (alarm.outputs, alarm.at_start) == ((B1,), True) and "it stays on" in alarm.why
    bench.source.stuck = set()
    assert bench.outputs.close() == [] and bench.journal[-1] == ConfirmedOff((ID_TWO,))


def test_a_stray_current_outlives_a_restart(bench):
    bench.outputs.take_over([STRAY])
    assert bench.alarms() == [(STRAY,)] and "a current flowed" in bench.journal[0].why


def test_closing_names_what_stays_on_and_nothing_starts_after_it(bench):
    bench.outputs.may_be_on |= {ID_TWO: B1, ID_ONE: A1}
    bench.source.stuck = {1, 2}
    assert bench.outputs.close() == [A1, B1] and bench.alarms() == [(B1,), (A1,)]
    bench.source.stuck = set()
    with pytest.raises(InstrumentError, match="called off"):
        bench.run(bench.drive())
    assert not bench.source.starts
