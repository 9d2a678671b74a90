"""Test procedures that several standards share. Each standard's edition supplies the figures."""

from collections.abc import Callable, Coroutine
from typing import Any

from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.procedure.execution import redone_if_broken
from pytest_iecbat.procedure.fixtures import Chamber, Channel, Meters
from pytest_iecbat.procedure.record import Record
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.units import Band

Attempt = Callable[[], Coroutine[Any, Any, float]]
"""An async function that makes one attempt and returns the measured capacity in Ah."""


async def recharge(
    sample: Sample, channel: Channel, chamber: Chamber, ambient: Band, discharge_it: float
) -> None:
    """Empty the sample, then charge it by the manufacturer's method, both within the `ambient` band.

    `discharge_it` is the discharge current as a multiple of It.
    """
    async with chamber.holding(ambient):
        await channel.discharge(discharge_it * sample.it_a, measured=False)
        await channel.charge()


async def first_to_reach(
    required_ah: float, attempts: int, attempt: Attempt, record: Record
) -> Measurement:
    """Call `attempt` up to `attempts` times, until the capacity reaches `required_ah`.

    Every attempt is reported, and the best capacity is judged. An attempt that the bench interrupts
    is reported as void, and does not count.
    """
    found: list[float] = []
    for number in range(1, attempts + 1):
        found.append(await redone_if_broken(attempt)())
        enough = record.reaches(found[-1], required_ah)
        if number > 1 or (attempts > 1 and not enough):
            record(f"capacity, attempt {number}", found[-1], "Ah", attempt=number)
        if enough:
            break
    return record("capacity", max(found), "Ah").at_least(required_ah)


async def ac_resistance_ohm(meters: Meters, record: Record) -> float:
    """Measure the resistance at 1 kHz, and require a reading above zero.

    An open lead reads zero, which would meet any limit.
    """
    resistance_ohm = await meters.ac_resistance_ohm()
    record.condition(resistance_ohm > 0, "The meter read no resistance. Check its leads.")
    return resistance_ohm


async def dc_resistance_ohm(
    channel: Channel, record: Record, first: tuple[float, float], second: tuple[float, float]
) -> float:
    """Measure (U1 - U2) / (I2 - I1) with two discharge pulses, each given as (amperes, seconds)."""
    low, high = await channel.pulses(first, second)
    for number, pulse in enumerate((low, high), 1):
        record(f"I{number}", pulse.current_a, "A")
        record(f"U{number}", pulse.voltage_v, "V")
        record(f"time at I{number}", pulse.duration_s, "s")
    resistance_ohm = (low.voltage_v - high.voltage_v) / (high.current_a - low.current_a)
    record.condition(resistance_ohm > 0, "The voltage did not fall as the current rose.")
    return resistance_ohm
