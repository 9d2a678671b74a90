"""The tests of IEC 62620, in the order in which a sample goes through them.

A test or part of one that is `redone_if_broken` starts again if the bench breaks a measurement.
"""

from datetime import UTC, datetime
from functools import partial
from typing import TypeVar

import pytest

from pytest_iecbat import (
    Chamber,
    Channel,
    Field,
    Meters,
    Operator,
    Record,
    Sample,
    clause,
    hours,
    redone_if_broken,
)
from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.procedure.steps.hold import Hold
from pytest_iecbat.procedure.steps.prompt import PromptStep
from pytest_iecbat.procedure.steps.pulses import RISE_S, ProvingPulse, Pulse
from pytest_iecbat.standards.iec62620 import tables
from pytest_iecbat.standards.iec62620.age import within_months
from pytest_iecbat.standards.iec62620.declaration import Declaration, exemption, rate_names
from pytest_iecbat.standards.iec62620.tables import AMBIENT, REST_S, Rate
from pytest_iecbat.standards.procedures import (
    ac_resistance_ohm,
    dc_resistance_ohm,
    first_to_reach,
    recharge,
)

T = TypeVar("T")
BY_6_3_1 = "The capacity is measured by 6.3.1: with a fresh charge, and five attempts at 0.2 It."


def needed(value: T | None, key: str, record: Record) -> T:
    """What the manufacturer must declare for this test. Without it, the test does not start."""
    record.condition(value is not None, f"{key} is not declared. Add it to the campaign.")
    assert value is not None
    return value


async def charge_for_test(sample: Sample, channel: Channel, chamber: Chamber) -> None:
    """6.2: discharge at It/n, then charge by the manufacturer's method, at 25 °C."""
    await recharge(sample, channel, chamber, AMBIENT, sample.declared.rated.current_it)


async def capacity_reaches(
    share: float, rate: Rate, sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> Measurement:
    """6.3.1, which 6.3.3 and 6.6 use with a share of their own."""

    async def attempt() -> float:
        # Step 1
        await charge_for_test(sample, channel, chamber)
        async with chamber.holding(AMBIENT):
            # Step 2
            await channel.rest(**REST_S)
            # Step 3
            return (await channel.discharge(rate.current_it * sample.it_a)).capacity_ah

    # Step 4
    return await first_to_reach(share * sample.rated_capacity_ah, rate.attempts, attempt, record)


async def half_discharge(
    sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> None:
    """6.5.1"""
    # Step 1
    await charge_for_test(sample, channel, chamber)
    async with chamber.holding(AMBIENT):
        # Step 2
        await channel.rest(**REST_S)
        # Step 3
        rate_it = sample.declared.rated.current_it
        taken = await channel.discharge(rate_it * sample.it_a, for_s=hours(tables.DEPTH / rate_it))

    depth = taken.capacity_ah / sample.rated_capacity_ah
    record("discharged beforehand", 100 * depth, "%")
    record.condition(
        abs(depth - tables.DEPTH) <= tables.DEPTH_TOLERANCE,
        f"{depth:.1%} of the rated capacity was discharged, not 50 ± 10 %.",
    )


@pytest.mark.inspection
@clause(
    "7.2",
    "Age and storage of the sample",
    requirement="The sample is at most six months old, and was stored as its maker specifies.",
    notes=["This is a condition of the type test: another sample makes it invalid, not failed."],
)
async def test_sample_age(sample: Sample, operator: Operator, record: Record) -> None:
    made = sample.product.manufactured
    origin = f"It was made on {made}" if made else "It is at most six months old today"
    asked = await operator.do(
        PromptStep(
            text="Check the sample's marking and papers.",
            fields=(
                Field("age_confirmed", origin),
                Field("storage_confirmed", "It has been stored as the manufacturer specifies"),
            ),
        )
    )
    confirmed = asked.answers

    young = confirmed["age_confirmed"]
    if made:
        today = datetime.fromtimestamp(asked.end_s, UTC).date()
        record("age", (today - made).days, "days")
        young = young and within_months(made, today, tables.OLDEST_MONTHS)
    record.condition(young, "The sample is not shown to be at most six months old. Use another.")
    record.condition(confirmed["storage_confirmed"], "The sample was not stored as specified.")
    assert record("at most six months old, and stored as specified", True).equals(True)


@pytest.mark.discharge
@clause(
    "6.3.1",
    "Discharge at 25 °C",
    requirement="The sample delivers 100 % of its rated capacity at It/n, 95 % at 1 It (types M "
    "and H) and 90 % at 5 It (type H). Five attempts are allowed at 0.2 It.",
    variants=rate_names,
)
async def test_discharge(
    sample: Sample,
    declared: Declaration,
    variant: str,
    channel: Channel,
    chamber: Chamber,
    record: Record,
) -> None:
    rate = declared.rate(variant)
    if rate.may_condition and declared.conditioning_cycle:
        # Table 2, note b. The discharge that opens step 1 completes this cycle.
        await charge_for_test(sample, channel, chamber)

    assert await capacity_reaches(rate.capacity, rate, sample, channel, chamber, record)


@pytest.mark.discharge
@clause(
    "6.3.2",
    "Discharge at low temperature",
    requirement="At the manufacturer's target temperature, each rate gives at least 70 % of the "
    "rated capacity.",
    notes=["The soak counts from when the air has reached its band."],
    variants=rate_names,
)
@redone_if_broken
async def test_cold_discharge(
    sample: Sample,
    declared: Declaration,
    variant: str,
    channel: Channel,
    chamber: Chamber,
    record: Record,
) -> None:
    target_c = needed(declared.low_targets_c().get(variant), "iec62620.low_temperature_c", record)
    # Step 1
    await charge_for_test(sample, channel, chamber)

    async with chamber.holding(declared.band(target_c)):
        # Step 2
        await channel.rest(**tables.COLD_SOAK_S)
        # Step 3
        discharge = await channel.discharge(declared.rate(variant).current_it * sample.it_a)

    # Step 4
    record("target temperature", target_c, "°C")
    required_ah = tables.COLD_CAPACITY * sample.rated_capacity_ah
    assert record("capacity", discharge.capacity_ah, "Ah").at_least(required_ah)


@pytest.mark.discharge
@clause(
    "6.3.3",
    "High-rate permissible current",
    requirement="6 It (type M) or 20 It (type H) for 5 s causes no fusing, deformation, leakage "
    "or discontinuity of the voltage, and leaves 95 % of the rated capacity.",
    notes=[
        f"The voltage is discontinuous if the circuit opens, or if a reading after the first "
        f"{RISE_S:g} s lies more than {100 * tables.KINK:g} % of the nominal voltage from the "
        "straight line through the readings on either side.",
        BY_6_3_1,
    ],
    exempt=partial(exemption, "6.3.3"),
)
async def test_high_rate_current(
    sample: Sample,
    declared: Declaration,
    channel: Channel,
    chamber: Chamber,
    operator: Operator,
    record: Record,
) -> None:
    current_a = (declared.figures.pulse_it or 0.0) * sample.it_a
    # Step 1
    await charge_for_test(sample, channel, chamber)

    async with chamber.holding(AMBIENT):
        # Step 2
        await channel.rest(**REST_S)
        # Step 3. It is never done again: a second pulse would be another test.
        trace = (await channel.do(ProvingPulse(levels=((current_a, tables.PULSE_S),)))).values

    # 6.3.3.3
    seen = await operator.ask(
        "Look at the sample and its leads after the pulse.",
        *(Field(name, f"There is {sign}", about=False) for name, sign in tables.DAMAGE.items()),
        Field("leads_in_place", "The leads are still firmly connected"),
    )
    sound = [record(sign, seen[name]).equals(False) for name, sign in tables.DAMAGE.items()]
    assert all(sound)
    record.condition(seen["leads_in_place"], "A lead came loose, so the trace is not the sample's.")
    assert record("circuit opened", trace.get("opened", False)).equals(False)

    pulse = Pulse(**trace["pulses"][0])
    record("pulse current", pulse.current_a, "A")
    record("pulse time", pulse.duration_s, "s")
    record("voltage at its end", pulse.voltage_v, "V")
    record.condition(
        pulse.gap_s <= tables.TRACE_GAP_S,
        f"The trace has no reading for {pulse.gap_s:.2f} s, which could hide a discontinuity.",
    )
    kink_mv = round(1000 * pulse.kink_v, 3)
    most_mv = 1000 * tables.KINK * sample.product.nominal_voltage_v
    # The meter's error is the same in neighbouring readings, so it cancels.
    record("discontinuity of the voltage", kink_mv, "mV", uncertainty=0).at_most(most_mv)

    # Step 4
    share = tables.CAPACITY_AFTER_PULSE
    assert await capacity_reaches(share, declared.rated, sample, channel, chamber, record)


@pytest.mark.storage
@clause(
    "6.4",
    "Charge retention and recovery",
    requirement="After 28 days the cell retains 85 % of the rated capacity, and recharged it "
    "delivers 90 %.",
    exempt=partial(exemption, "6.4"),
)
async def test_retention_and_recovery(
    sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> None:
    current_a, rated_ah = tables.STORAGE_IT * sample.it_a, sample.rated_capacity_ah
    # Step 1
    await charge_for_test(sample, channel, chamber)

    async with chamber.holding(AMBIENT):
        # Step 2
        await channel.rest(tables.RETENTION_S)
        # Step 3
        kept_ah = (await channel.discharge(current_a)).capacity_ah
        retention = record("retained capacity", kept_ah, "Ah").at_least(tables.RETENTION * rated_ah)
        # Step 4
        channel.next_step_within(tables.RECHARGE_WITHIN_S)
        await charge_for_test(sample, channel, chamber)
        # Step 5
        await channel.rest(**REST_S)
        # Step 6
        back_ah = (await channel.discharge(current_a)).capacity_ah
        recovery = record("recovered capacity", back_ah, "Ah").at_least(tables.RECOVERY * rated_ah)

    assert retention
    assert recovery


@pytest.mark.resistance
@clause(
    "6.5.2",
    "Internal a.c. resistance",
    requirement="Half discharged, at 1 kHz, the resistance is no more than the manufacturer declares.",
    exempt=partial(exemption, "6.5.2"),
)
@redone_if_broken
async def test_ac_resistance(
    sample: Sample, channel: Channel, chamber: Chamber, meters: Meters, record: Record
) -> None:
    declared_ohm = needed(sample.product.ac_resistance_ohm, "product.ac_resistance_ohm", record)
    await half_discharge(sample, channel, chamber, record)

    async with chamber.holding(AMBIENT):
        resistance_ohm = await ac_resistance_ohm(meters, record)

    assert record("a.c. resistance", resistance_ohm, "Ω").at_most(declared_ohm)


@pytest.mark.resistance
@clause(
    "6.5.3",
    "Internal d.c. resistance",
    requirement="Half discharged, between the currents of Table 5, the resistance is no more than "
    "the manufacturer declares.",
    notes=["Where Table 5 allows a current or more, the least is used."],
)
@redone_if_broken
async def test_dc_resistance(
    sample: Sample, declared: Declaration, channel: Channel, chamber: Chamber, record: Record
) -> None:
    declared_ohm = needed(sample.product.dc_resistance_ohm, "product.dc_resistance_ohm", record)
    await half_discharge(sample, channel, chamber, record)

    async with chamber.holding(AMBIENT):
        step_1 = declared.figures.i1_it * sample.it_a, tables.I1_S
        step_2 = declared.figures.i2_it * sample.it_a, tables.I2_S
        resistance_ohm = await dc_resistance_ohm(channel, record, step_1, step_2)

    assert record("d.c. resistance", resistance_ohm, "Ω").at_most(declared_ohm)


@pytest.mark.endurance
@clause(
    "6.6.1",
    "Endurance in cycles",
    requirement="After 500 cycles the sample delivers 60 % of the rated capacity at It/n.",
    notes=[BY_6_3_1],
    exempt=partial(exemption, "6.6.1"),
)
async def test_cycle_endurance(
    sample: Sample, declared: Declaration, channel: Channel, chamber: Chamber, record: Record
) -> None:
    needed(declared.applications, "iec62620.applications", record)

    @redone_if_broken
    async def cycle() -> None:
        # Step 2
        await channel.charge()
        # Step 3
        await channel.discharge(declared.cycling_it * sample.it_a)

    async with chamber.holding(AMBIENT):
        # Step 1
        await channel.discharge(declared.rated.current_it * sample.it_a, measured=False)
        # Step 4
        for _ in record.cycles(tables.CYCLES):
            await cycle()

    # Step 5
    share = tables.CAPACITY_AFTER_CYCLES
    capacity = await capacity_reaches(share, declared.rated, sample, channel, chamber, record)
    # Step 6
    record("retention", 100 * float(capacity.value) / sample.rated_capacity_ah, "%")
    assert capacity


@pytest.mark.endurance
@clause(
    "6.6.2",
    "Endurance at constant voltage",
    requirement="After 90 days on charge at the manufacturer's target temperature, the sample "
    "delivers 85 % of the rated capacity at It/n.",
    notes=[BY_6_3_1],
    exempt=partial(exemption, "6.6.2"),
)
async def test_standby_endurance(
    sample: Sample, declared: Declaration, channel: Channel, chamber: Chamber, record: Record
) -> None:
    needed(declared.applications, "iec62620.applications", record)
    target_c = needed(declared.standby_temperature_c, "iec62620.standby_temperature_c", record)
    method = needed(sample.product.charge, "product.charge", record)
    tolerance = declared.tolerances.as_shares().voltage

    async with chamber.holding(AMBIENT):
        # Step 1
        await channel.discharge(declared.rated.current_it * sample.it_a, measured=False)

    async with chamber.holding(declared.band(target_c)):
        # Step 2
        await channel.charge()
        # Note 1. A declared voltage is checked against it, since a lower one spares the sample.
        voltage_v = method.voltage_v
        if (given := declared.standby_voltage_v) and given != voltage_v:
            full_v = round((await channel.rest(**REST_S)).end_voltage_v, 4)
            voltage_v = full_v if given == "open-circuit" else given
            record.condition(
                voltage_v >= (1 - tolerance) * full_v,
                f"{voltage_v:g} V does not keep the sample full: charged, it rests at {full_v:g} V.",
            )
        # Step 3
        await channel.do(
            Hold(
                voltage_v=voltage_v,
                for_s=tables.STANDBY_S,
                current_a=method.current_a,
                tolerance=tolerance,
            )
        )
    record("target temperature", target_c, "°C")
    record("constant voltage", voltage_v, "V")

    async with chamber.holding(AMBIENT):
        # Step 4
        await channel.rest(**tables.STANDBY_REST_S)

    # Step 5
    share = tables.CAPACITY_AFTER_STANDBY
    capacity = await capacity_reaches(share, declared.rated, sample, channel, chamber, record)
    # Step 6
    record(
        "share of the rated capacity", 100 * float(capacity.value) / sample.rated_capacity_ah, "%"
    )
    assert capacity
