"""The tests of IEC 61960:2003, in the order in which a sample goes through them.

A test or part of one that is `redone_if_broken` starts again if the bench breaks a measurement.
"""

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
    redone_if_broken,
)
from pytest_iecbat.standards.iec61960 import exemptions
from pytest_iecbat.standards.iec61960.declaration import Declaration, largest_sizes_mm
from pytest_iecbat.standards.iec61960.designation import LATER_LETTERS, Designation
from pytest_iecbat.standards.iec61960.tables import (
    AMBIENT,
    ATTEMPTS,
    BATTERY_MARKINGS,
    COLD,
    COLD_SOAK_S,
    CYCLE_REST_S,
    DC_PULSES,
    END_OF_LIFE,
    ESD_AIR_KV,
    ESD_CONTACT_KV,
    ESD_DISCHARGES,
    ESD_TOLERANCE,
    HALF_DISCHARGE_S,
    HIGH_RATE_IT,
    MARKINGS,
    MINIMUM,
    RATED_IT,
    RECHARGE_WITHIN_S,
    REST_S,
    RETENTION_S,
    STORAGE_S,
    WARM,
)
from pytest_iecbat.standards.procedures import (
    ac_resistance_ohm,
    dc_resistance_ohm,
    first_to_reach,
    recharge,
)


async def charge_for_test(sample: Sample, channel: Channel, chamber: Chamber) -> None:
    """7.1: discharge at 0.2 It, then charge by the manufacturer's method, at 20 °C."""
    await recharge(sample, channel, chamber, AMBIENT, RATED_IT)


@pytest.mark.inspection
@clause(
    "5.1",
    "Designation",
    requirement="The designation has the form of 5.1 and agrees with the declared product.",
    notes=["Sizes round up, and a whole number of millimetres stays as it is."],
    in_order=False,
)
async def test_designation(sample: Sample, record: Record) -> None:
    try:
        given = Designation.parse(sample.product.designation or "")
    except ValueError as error:
        record("designation is well formed", False).equals(True)
        raise AssertionError(error) from None
    if given.positive in LATER_LETTERS:
        record.note(f"The letter {given.positive} is from later editions of the standard.")

    due = Designation.of(sample.product, given.positive)
    assert record("designation", str(given)).equals(str(due))


@pytest.mark.inspection
@clause(
    "5.3",
    "Marking",
    requirement="Every item that 5.3 lists is marked, legibly and so that it lasts.",
    in_order=False,
)
async def test_marking(sample: Sample, operator: Operator, record: Record) -> None:
    items = MARKINGS | (BATTERY_MARKINGS if sample.kind == "battery" else {})
    seen = await operator.ask(
        "Inspect the marking. Answer yes only where it is clear and durable.",
        *(Field(name, f"It is {label}") for name, label in items.items()),
    )

    marks = [record(label, seen[name]).equals(True) for name, label in items.items()]
    assert all(marks)


@pytest.mark.inspection
@clause(
    "8.2.1",
    "Dimensions",
    requirement="No size is above the manufacturer's, or above Table 1 for a standard cell.",
    in_order=False,
)
async def test_dimensions(sample: Sample, operator: Operator, record: Record) -> None:
    largest = largest_sizes_mm(sample.product)
    measured = await operator.ask(
        "Measure the sample at its largest, to 0.1 %.",
        *(
            Field(f"{name}_mm", name.capitalize(), float, "mm", mm / 2, about=round(0.99 * mm, 3))
            for name, mm in sample.product.dimensions_mm.by_name().items()
        ),
        Field.instrument(),
    )

    sizes = [record(name, measured[f"{name}_mm"], "mm").at_most(mm) for name, mm in largest.items()]
    assert all(sizes)


@pytest.mark.discharge
@clause(
    "7.2.1",
    "Discharge at 20 °C (rated capacity)",
    requirement="At 0.2 It the sample delivers its rated capacity, within five attempts.",
)
async def test_rated_capacity(
    sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> None:
    async def attempt() -> float:
        # Step 1
        await charge_for_test(sample, channel, chamber)
        async with chamber.holding(AMBIENT):
            # Step 2
            await channel.rest(**REST_S)
            # Step 3
            return (await channel.discharge(RATED_IT * sample.it_a)).capacity_ah

    # Step 4
    required_ah = MINIMUM[sample.kind].rated_capacity * sample.rated_capacity_ah
    assert await first_to_reach(required_ah, ATTEMPTS, attempt, record)


@pytest.mark.discharge
@clause(
    "7.2.2",
    "Discharge at -20 °C",
    requirement="After a cold soak, 0.2 It gives at least 30 % of the rated capacity.",
    notes=["The soak counts from when the air has reached its band."],
)
@redone_if_broken
async def test_cold_discharge(
    sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> None:
    # Step 1
    await charge_for_test(sample, channel, chamber)

    async with chamber.holding(COLD):
        # Step 2
        await channel.rest(**COLD_SOAK_S)
        # Step 3
        discharge = await channel.discharge(RATED_IT * sample.it_a)

    # Step 4
    required_ah = MINIMUM[sample.kind].cold_capacity * sample.rated_capacity_ah
    assert record("capacity", discharge.capacity_ah, "Ah").at_least(required_ah)


@pytest.mark.discharge
@clause(
    "7.2.3",
    "High-rate discharge at 20 °C",
    requirement="1 It gives at least 70 % (cell) or 60 % (battery) of the rated capacity.",
    exempt=exemptions.high_rate,
)
@redone_if_broken
async def test_high_rate_discharge(
    sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> None:
    # Step 1
    await charge_for_test(sample, channel, chamber)

    async with chamber.holding(AMBIENT):
        # Step 2
        await channel.rest(**REST_S)
        # Step 3
        discharge = await channel.discharge(HIGH_RATE_IT * sample.it_a)

    # Step 4
    required_ah = MINIMUM[sample.kind].high_rate_capacity * sample.rated_capacity_ah
    assert record("capacity", discharge.capacity_ah, "Ah").at_least(required_ah)


@pytest.mark.storage
@clause(
    "7.3",
    "Charge retention and recovery",
    requirement="After 28 days the sample retains 70 % (cell) or 60 % (battery) of the rated "
    "capacity, and recharged it delivers 85 %.",
    notes=["Step 8 is read as meaning the discharge of step 7, as in the GOST text."],
)
async def test_retention_and_recovery(
    sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> None:
    minimum, rated_ah = MINIMUM[sample.kind], sample.rated_capacity_ah
    # Step 1
    await charge_for_test(sample, channel, chamber)

    async with chamber.holding(AMBIENT):
        # Step 2
        await channel.rest(RETENTION_S)
        # Step 3
        discharge = await channel.discharge(RATED_IT * sample.it_a)
        # Step 4
        retained = record("retained capacity", discharge.capacity_ah, "Ah")
        retention = retained.at_least(minimum.retention * rated_ah)

        # Step 5
        channel.next_step_within(RECHARGE_WITHIN_S)
        await charge_for_test(sample, channel, chamber)
        # Step 6
        await channel.rest(**REST_S)
        # Step 7
        discharge = await channel.discharge(RATED_IT * sample.it_a)
        # Step 8
        recovered = record("recovered capacity", discharge.capacity_ah, "Ah")
        recovery = recovered.at_least(minimum.recovery * rated_ah)

    assert retention
    assert recovery


@pytest.mark.storage
@clause(
    "7.4",
    "Recovery after long storage",
    requirement="After 90 days half charged at 40 °C, the recharged sample delivers 50 % of the "
    "rated capacity, within five attempts.",
    notes=[
        "Step 7 is read as meaning the discharge of step 6; a repeat is charge, rest, discharge."
    ],
)
async def test_recovery_after_storage(
    sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> None:
    @redone_if_broken
    async def half_charge() -> None:
        # Step 1
        await charge_for_test(sample, channel, chamber)
        async with chamber.holding(AMBIENT):
            # Step 2
            await channel.discharge(RATED_IT * sample.it_a, for_s=HALF_DISCHARGE_S)

    await half_charge()
    async with chamber.holding(WARM):
        # Step 3
        await channel.rest(STORAGE_S)

    async def attempt() -> float:
        async with chamber.holding(AMBIENT):
            # Step 4
            await channel.charge()
            # Step 5
            await channel.rest(**REST_S)
            # Step 6
            return (await channel.discharge(RATED_IT * sample.it_a)).capacity_ah

    # Step 7
    required_ah = MINIMUM[sample.kind].recovery_after_storage * sample.rated_capacity_ah
    assert await first_to_reach(required_ah, ATTEMPTS, attempt, record)


@pytest.mark.endurance
@clause(
    "7.5",
    "Endurance in cycles",
    requirement="At least 400 (cell) or 300 (battery) cycles before the first that delivers less "
    "than 60 % of the rated capacity.",
)
async def test_endurance(
    sample: Sample, declared: Declaration, channel: Channel, chamber: Chamber, record: Record
) -> None:
    current_a, end_v = RATED_IT * sample.it_a, declared.endurance_end_v(sample.product)
    required, floor_ah = MINIMUM[sample.kind].cycles, END_OF_LIFE * sample.rated_capacity_ah

    @redone_if_broken
    async def cycle() -> float:
        # Step 3, or in the first cycle the charge of step 1
        channel.next_step_within(CYCLE_REST_S)
        await channel.charge()
        # Step 2
        channel.next_step_within(CYCLE_REST_S)
        return (await channel.discharge(current_a, until_v=end_v)).capacity_ah

    capacities: list[float] = []
    async with chamber.holding(AMBIENT):
        # Step 1
        await channel.discharge(current_a, measured=False)
        # Step 4
        for _ in record.cycles(None if declared.cycle_to_end_of_life else required):
            capacities.append(await cycle())
            if capacities[-1] < floor_ah:
                break

    # Step 5
    endured = sum(capacity_ah >= floor_ah for capacity_ah in capacities)
    if endured == len(capacities):
        record.note(f"Cycling was stopped at the required count: the life is at least {required}.")
    record("lowest capacity", min(capacities[:required]), "Ah").at_least(floor_ah)
    assert record("cycles", endured, "cycles").at_least(required)


@pytest.mark.resistance
@clause(
    "7.6.1",
    "Internal a.c. resistance",
    requirement="At 1 kHz the resistance is no more than the manufacturer declares.",
    exempt=exemptions.ac_resistance,
)
async def test_ac_resistance(
    sample: Sample, channel: Channel, chamber: Chamber, meters: Meters, record: Record
) -> None:
    # Step 1
    await charge_for_test(sample, channel, chamber)

    async with chamber.holding(AMBIENT):
        # Step 2
        await channel.rest(**REST_S)
        # Step 3
        resistance_ohm = await ac_resistance_ohm(meters, record)

    declared_ohm = sample.product.ac_resistance_ohm or 0.0
    assert record("a.c. resistance", resistance_ohm, "Ω").at_most(declared_ohm)


@pytest.mark.resistance
@clause(
    "7.6.2",
    "Internal d.c. resistance",
    requirement="Between 0.2 It and 1 It the resistance is no more than the manufacturer declares.",
    exempt=exemptions.dc_resistance,
)
@redone_if_broken
async def test_dc_resistance(
    sample: Sample, channel: Channel, chamber: Chamber, record: Record
) -> None:
    # Step 1
    await charge_for_test(sample, channel, chamber)

    async with chamber.holding(AMBIENT):
        # Step 2
        await channel.rest(**REST_S)
        # Step 3
        low, high = ((rate * sample.it_a, seconds) for rate, seconds in DC_PULSES)
        resistance_ohm = await dc_resistance_ohm(channel, record, low, high)

    record.deviation(
        "The pulses are timed to ±0.1 s, not to the ±0.1 % of clause 4. "
        "The times achieved are among the results."
    )
    declared_ohm = sample.product.dc_resistance_ohm or 0.0
    assert record("d.c. resistance", resistance_ohm, "Ω").at_most(declared_ohm)


@pytest.mark.abuse
@clause(
    "7.7",
    "Electrostatic discharge",
    requirement="After 4 kV by contact and 8 kV through air, the battery and its protection work.",
    exempt=exemptions.electrostatic_discharge,
)
async def test_electrostatic_discharge(operator: Operator, record: Record) -> None:
    done = await operator.ask(
        f"Apply electrostatic discharges by IEC 61000-4-2: {ESD_CONTACT_KV:g} kV by contact and "
        f"{ESD_AIR_KV:g} kV through air. At each point that a user can touch, make at least "
        f"{ESD_DISCHARGES} single discharges in the most sensitive polarity, or in both if it is not "
        "known, 1 s or more apart. Then check the battery and each protection circuit.",
        Field("contact_kv", "Contact discharge applied", float, "kV", 0, 30, ESD_CONTACT_KV),
        Field("air_kv", "Air discharge applied", float, "kV", 0, 30, ESD_AIR_KV),
        Field("discharges", "Fewest discharges at any point", int, min=0, about=ESD_DISCHARGES),
        Field.instrument(label="Generator"),
        Field("record", "The rig's record, or a photograph", "file", optional=True, shared=True),
        Field("operates", "The battery operates"),
        Field("protection_works", "Every protection circuit works"),
        takes_sample=True,
    )

    survived = done["operates"] and done["protection_works"]
    for way, due_kv in (("contact", ESD_CONTACT_KV), ("air", ESD_AIR_KV)):
        applied_kv = done[f"{way}_kv"]
        record(f"{way} discharge", applied_kv, "kV")
        record.condition(
            applied_kv >= due_kv, f"{applied_kv:g} kV by {way} is below {due_kv:g} kV."
        )
        record.condition(
            survived or applied_kv <= (1 + ESD_TOLERANCE) * due_kv,
            f"{applied_kv:g} kV by {way} is above {due_kv:g} kV, so the damage is no failure.",
        )
    record("discharges at each point", done["discharges"])
    record.condition(
        not survived or done["discharges"] >= ESD_DISCHARGES,
        f"{done['discharges']} discharges at a point are fewer than {ESD_DISCHARGES}.",
    )
    operates = record("battery operates", done["operates"]).equals(True)
    protected = record("every protection circuit works", done["protection_works"]).equals(True)
    assert operates
    assert protected
