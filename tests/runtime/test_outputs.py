"""An output that is on belongs to a running step, and nobody is asked to touch a driven sample.

The simulated world ends a run with status 4 if it sees either rule broken.
"""

import pytest
from accidents import WHO, alarms, beside_the_tests, cycler
from emulated import entries

from pytest_iecbat.drivers.modbus_cycler import ModbusCycler
from pytest_iecbat.evidence.inbox import Message
from pytest_iecbat.units import hours

NEIGHBOUR = """
import asyncio

@clause("LAB-0", "Goes on", samples=["U0"])
async def test_goes_on(channel):
    await channel.rest(at_least=hours(9))

@clause("LAB-1", "Slips", samples=["U1"])
async def test_slips(channel, meters, operator):
"""
BESIDE = "task = asyncio.create_task(channel.discharge(0.5)); await asyncio.sleep(600)"


@pytest.mark.parametrize(
    "body",
    [
        BESIDE,
        f"{BESIDE}; await meters.voltage_v()",
        f"{BESIDE}; raise SystemExit",
        f"{BESIDE}; raise asyncio.CancelledError",
        f"{BESIDE}; raise BaseException('odd')",
        f"{BESIDE}; task.cancel(); await asyncio.sleep(0); task.cancel()",
        "await asyncio.wait_for(asyncio.shield(channel.discharge(0.5)), 600)",
        "await asyncio.wait_for(channel.discharge(0.5), 600)",
        "asyncio.get_running_loop().call_later(600, asyncio.current_task().cancel); "
        "await channel.discharge(0.5)",
    ],
)
def test_a_step_ends_with_its_test(lab, station, own, worlds, body):
    station()
    own(f"{NEIGHBOUR}    {body}")
    ran = lab.run()
    assert (ran.status, ran.verdicts) == (1, {"LAB-0 U0": "pass", "LAB-1 U1": "invalid"}), (
        ran.output
    )
    cell = worlds[-1].cells["U1"]
    assert (0.3 - cell.state.soc) * cell.state.capacity_ah == pytest.approx(0.5 / 6, abs=0.005)
    assert [each["sample"] for each in entries(lab.evidence, "prompt")].count("U1") == 2
    assert lab.run().verdicts == ran.verdicts


def test_a_task_that_outlives_its_test_gets_no_output(lab, station, own, worlds):
    station()
    own(f"""{NEIGHBOUR}
    async def later():
        await asyncio.sleep(600)
        await channel.discharge(0.5)

    await channel.rest(at_least=60)
    task = asyncio.create_task(later())
""")
    assert lab.run().status == 0
    assert worlds[-1].cells["U1"].state.soc == pytest.approx(0.3, abs=1e-3)


def test_the_port_that_went_on_goes_off_though_the_position_has_changed(
    lab, station, own, worlds, monkeypatch
):
    async def lose_the_channel(engine, bench):
        await bench.pool.clock.sleep(600)
        bench.scheduler._loaders["U1"].placement.channel = None

    beside_the_tests(monkeypatch, lose_the_channel)
    station()
    own(f"{NEIGHBOUR}    await channel.discharge(0.5)")
    assert lab.run().status == 1
    assert not worlds[-1].cells["U1"].driven and worlds[-1].cells["U1"].state.soc > 0.25


def test_a_prompt_waits_until_off_is_confirmed(lab, station, own):
    station(cycler("dropped", 590, for_s=hours(2)))
    own(f"{NEIGHBOUR}    await asyncio.wait_for(channel.discharge(0.5), 600)")
    ran = lab.run()
    assert ran.status == 1 and "NOT CONFIRMED OFF: cycler output" in ran.output
    (off,) = entries(lab.evidence, "off")
    unload = next(e for e in entries(lab.evidence, "prompt") if e["kind"] == "unload")
    assert unload["sample"] == "U1" and 0 <= unload["at_s"] - off["at_s"] < 10
    assert "Now confirmed off" in ran.output and not alarms(lab)


def test_nobody_is_asked_to_touch_a_sample_on_a_welded_output(lab, station, own):
    station(cycler("welded", 300))
    own(f"{NEIGHBOUR}    await channel.discharge(0.5, for_s=600); await operator.ask('Hold it.')")
    ran = lab.run()
    assert ran.status == 4 and "unsafe in the simulation" not in ran.output
    assert [e["kind"] for e in entries(lab.evidence, "prompt") if e["sample"] == "U1"] == ["load"]
    assert "says that it is off, and reads 0.5 A" in ran.output

    assert lab.run().status == 4 and "(sample U1)" in alarms(lab)[0]
    wrong = lab.iecbat("disconnected", lab.evidence, "f4t-1", *WHO)
    assert wrong.status == 2 and "Those that do: cycler output" in wrong.output
    assert lab.iecbat("disconnected", lab.evidence, "cycler", *WHO).status == 0
    assert not alarms(lab) and entries(lab.evidence, "off")[-1]["by"] == "Test engineer"


def test_a_running_bench_takes_the_word_that_an_output_is_disconnected(
    lab, station, own, worlds, monkeypatch
):
    async def pull_the_leads(engine, bench):
        await bench.pool.clock.sleep(hours(1))
        worlds[-1].cell("U1").drive(0.0)
        outputs = [list(output) for output in bench.outputs.may_be_on]
        engine._take(Message(lab.folder, "off", {"outputs": outputs, "by": "A", "reason": "B"}))

    beside_the_tests(monkeypatch, pull_the_leads)
    station(cycler("welded", 300))
    own(f"{NEIGHBOUR}    await channel.discharge(0.5, for_s=600); await operator.ask('Hold it.')")
    assert lab.run().status == 0


def test_a_start_is_sent_again_only_while_no_current_has_begun(lab, station, own, monkeypatch):
    start, starts = ModbusCycler.start, []

    def unanswered(driver, number, setpoint):
        starts.append(number)
        if len(starts) > 1:
            start(driver, number, setpoint)
        raise ValueError("a bug")

    monkeypatch.setattr(ModbusCycler, "start", unanswered)
    station()
    own(f"{NEIGHBOUR}    await channel.discharge(0.5)")
    reason = lab.run().test("LAB-1 U1")["reason"]
    assert len(starts) == 2 and "on cycler: its driver raised ValueError: a bug" in reason


def test_a_void_step_that_the_test_ignores_is_no_pass(lab, station, own):
    station(cycler("reboot", 300, for_s=30))
    own(f"{NEIGHBOUR}    {BESIDE}")
    assert "The test did not do it again" in lab.run().test("LAB-1 U1")["reason"]
