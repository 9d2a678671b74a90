"""The order in which an instrument's thread serves its callers, on a real clock."""

import asyncio
import threading

import pytest

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import Port, load_station
from pytest_iecbat.errors import InstrumentError, LinkError
from pytest_iecbat.evidence.entries import Unconfirmed
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.outputs import Outputs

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
def pool(driver):
    pool = InstrumentPool(load_station("sim"), Clock(), lambda _: driver)
    yield pool
    driver.gate.set()
    pool.close()


@pytest.fixture
def outputs(pool):
    return Outputs(pool)


async def start(outputs, port=FIRST):
    """As `switched_on` does, with no block to end."""
    await outputs._start(Unconfirmed(port.instrument, port.number, "A1"), None, None)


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


def test_a_stop_goes_before_hundreds_of_polls(pool, outputs, driver):
    all_at_once(
        driver, *(pool.call(FIRST, "read") for _ in range(500)), outputs.try_off(FIRST, "A1")
    )
    assert driver.calls.index("stop") == 1 and len(driver.calls) == 501


def test_a_start_lets_waiting_polls_go_first(pool, outputs, driver):
    reads = [pool.call(FIRST, "read") for _ in range(3)]
    all_at_once(driver, reads[0], start(outputs), *reads[1:])
    assert driver.calls == ["read", "read", "read", "start"]


def test_a_start_that_a_stop_has_passed_is_never_sent(pool, outputs, driver):
    _, started, _ = all_at_once(
        driver, pool.call(FIRST, "read"), start(outputs), outputs.try_off(FIRST, "A1")
    )
    assert driver.calls == ["read", "stop"] and isinstance(started, InstrumentError)
    assert not outputs.may_be_on


def test_a_dead_link_costs_three_timeouts_and_not_one_for_each_channel(pool, outputs, driver):
    driver.dead = True
    results = all_at_once(driver, *(pool.call(FIRST, "read") for _ in range(100)))
    assert all(isinstance(each, LinkError) for each in results) and len(driver.calls) == 3


def test_a_driver_that_hangs_is_reported_and_does_not_hold_up_the_end(
    pool, outputs, driver, monkeypatch
):
    monkeypatch.setattr(pool, "patience_s", lambda _: 0.05)

    async def main():
        with pytest.raises(LinkError, match="did not answer"):
            await start(outputs)
        while not pool.hung():
            await asyncio.sleep(0.01)

    asyncio.run(main())
    assert pool.hung() == ["cycler"] and outputs.close() == [Unconfirmed("cycler", 1, "A1")]


def test_a_bug_in_one_stop_leaves_no_other_output_on(pool, outputs, driver):
    driver.gate.set()
    driver.stop = lambda number: 1 / (number - 1)
    ports = [Port(instrument="cycler", number=number) for number in (1, 2, 3)]
    for port in ports:
        asyncio.run(start(outputs, port))
    assert outputs.close() == [Unconfirmed("cycler", 1, "A1")]


def test_nothing_starts_after_a_halt(outputs, driver):
    driver.gate.set()
    outputs.halt()
    with pytest.raises(InstrumentError, match="called off"):
        asyncio.run(start(outputs))
    assert "start" not in driver.calls


@pytest.mark.parametrize("error", [SystemExit, TimeoutError, KeyError])
def test_whatever_a_driver_raises_is_named_and_its_thread_goes_on(pool, outputs, driver, error):
    def read(number):
        raise error

    driver.gate.set()
    driver.read = read
    with pytest.raises(InstrumentError, match=f"channel ch1 on cycler: .*{error.__name__}"):
        asyncio.run(pool.call(FIRST, "read"))
    assert asyncio.run(outputs.try_off(FIRST, "A1")) is None


@pytest.mark.parametrize(("hung", "waits_s"), [([], 7), (["cycler"], 0)])
def test_the_end_waits_for_a_stop_unless_its_driver_has_hung(
    pool, outputs, monkeypatch, hung, waits_s
):
    waits = []
    monkeypatch.setattr(pool, "patience_s", lambda _: 7)
    monkeypatch.setattr(pool, "hung", lambda: hung)
    monkeypatch.setattr("concurrent.futures.wait", lambda _, timeout: waits.append(timeout))
    outputs.take_over([Unconfirmed("cycler", 1, "A1")])
    assert waits == [waits_s] and outputs.may_be_on
