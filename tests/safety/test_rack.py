"""The order in which an instrument's thread serves its callers, on a real clock."""

import asyncio
import threading

import pytest

from pytest_iecbat.bench.runtime.rack import Rack
from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import Port, load_station
from pytest_iecbat.errors import InstrumentError, LinkError

FIRST = Port(instrument="cycler")


class Gated:
    """A driver whose calls wait until the gate is opened."""

    def __init__(self):
        self.calls, self.gate, self.dead = [], threading.Event(), False

    def __getattr__(self, name):
        def call(*_):
            self.calls.append(name)
            assert self.gate.wait(60)
            if self.dead and name != "close":
                raise LinkError("no reply")

        return call


@pytest.fixture
def driver():
    return Gated()


@pytest.fixture
def rack(driver):
    rack = Rack(load_station("sim"), Clock(), lambda _: driver)
    yield rack
    driver.gate.set()
    rack.close()


def all_at_once(driver, first, *calls):
    async def main():
        tasks = [asyncio.create_task(first)]
        while not driver.calls:
            await asyncio.sleep(0.001)
        tasks += [asyncio.create_task(call) for call in calls]
        await asyncio.sleep(0)
        driver.gate.set()
        return await asyncio.gather(*tasks, return_exceptions=True)

    return asyncio.run(main())


def test_a_stop_goes_before_hundreds_of_polls(rack, driver):
    all_at_once(driver, *(rack.call(FIRST, "read") for _ in range(500)), rack.switch_off(FIRST))
    assert driver.calls.index("stop") == 1 and len(driver.calls) == 501


def test_a_start_lets_waiting_polls_go_first(rack, driver):
    reads = [rack.call(FIRST, "read") for _ in range(3)]
    all_at_once(driver, reads[0], rack.switch_on(FIRST, None), *reads[1:])
    assert driver.calls == ["read", "read", "read", "start"]


def test_a_start_that_a_stop_has_passed_is_never_sent(rack, driver):
    _, started, _ = all_at_once(
        driver, rack.call(FIRST, "read"), rack.switch_on(FIRST, None), rack.switch_off(FIRST)
    )
    assert driver.calls == ["read", "stop"] and isinstance(started, InstrumentError)
    assert not rack.energised


def test_a_dead_link_costs_three_timeouts_and_not_one_for_each_channel(rack, driver):
    driver.dead = True
    results = all_at_once(driver, *(rack.call(FIRST, "read") for _ in range(100)))
    assert all(isinstance(each, LinkError) for each in results) and len(driver.calls) == 3


def test_a_driver_that_hangs_is_reported_and_does_not_hold_up_the_end(rack, driver, monkeypatch):
    monkeypatch.setattr(rack, "_patience_s", lambda _: 0.05)

    async def main():
        with pytest.raises(LinkError, match="did not answer"):
            await rack.switch_on(FIRST, None)
        while not rack.hung():
            await asyncio.sleep(0.01)

    asyncio.run(main())
    assert rack.hung() == ["cycler"] and rack.close() == [FIRST]


def test_a_bug_in_one_stop_leaves_no_other_output_on(rack, driver):
    driver.gate.set()
    driver.stop = lambda number: 1 / (number - 1)
    ports = [Port(instrument="cycler", number=number) for number in (1, 2, 3)]
    for port in ports:
        asyncio.run(rack.switch_on(port, None))
    assert rack.close() == [FIRST]
