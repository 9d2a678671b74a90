"""The transport tests, in the order in which a sample goes through them.

Each standard takes those that it has. `examined` weighs and measures the sample where the test
calls for it, has it inspected afterwards, and judges it by the test's own criteria.
"""

import pytest

from pytest_iecbat import Chamber, Channel, Field, Meters, Operator, Record, clause, hours
from pytest_iecbat.procedure.hazard import Hazard
from pytest_iecbat.procedure.steps.exposed import Observe, Soak
from pytest_iecbat.procedure.steps.forced import Forced
from pytest_iecbat.procedure.steps.short import Short
from pytest_iecbat.procedure.steps.vacuum import Vacuum
from pytest_iecbat.standards.transport import procedures, rigs, tables
from pytest_iecbat.standards.transport.criteria import GAINS_ARE_SLIPS, Examination, examined
from pytest_iecbat.standards.transport.procedures import go_ahead
from pytest_iecbat.standards.transport.specimen import Specimen
from pytest_iecbat.standards.transport.tables import AMBIENT, COLD, MOST_CASE_C

pytestmark = pytest.mark.transport

_T2_HEADROOM_C = 25.0
"""A sample this much hotter than the chamber is heating itself."""
_PREPARED = "The sample is brought to the state that the sampling table gives."
_CYCLE = "A cycle is a charge and a discharge. The charge that sets the final state follows it."
_CUT_OFF = "The text sets no temperature. Above the bench's cut-off the test is stopped, and fails."
_RIG = "The text gives no tolerance: each level is met in full, unless a deviation says otherwise."
_ASSEMBLY = {
    "batteries_passed": "its batteries have passed every test that applies",
    "monitored": "a system monitors the assembly",
    "prevents_short_circuit": "it prevents short circuits between the batteries",
    "prevents_over_discharge": "it prevents over-discharge between the batteries",
    "prevents_overheat": "it prevents overheating",
    "prevents_overcharge": "it prevents overcharge",
}
_MARKINGS = {
    "lithium": "that it holds lithium cells or batteries",
    "care": "that it must be handled with care",
    "damage": "that, if damaged, it must be quarantined, inspected and repacked",
    "telephone": "which number to telephone for information",
}


async def _confirm(operator: Operator, record: Record, text: str, items: dict[str, str]) -> bool:
    seen = await operator.ask(text, *(Field(n, label.capitalize()) for n, label in items.items()))
    found = [record(label, seen[name]).equals(True) for name, label in items.items()]
    return all(found)


@pytest.mark.inspection
@clause(
    "5.2",
    "Assembly of batteries",
    requirement="It is made of tested batteries, and has the protection that frees it from testing.",
    in_order=False,
)
async def test_assembly(operator: Operator, record: Record) -> None:
    assert await _confirm(operator, record, "Check the assembly and its documents.", _ASSEMBLY)


@pytest.mark.inspection
@clause(
    "38.3.3g",
    "Large assembly of batteries",
    requirement="It is made of tested batteries, and has the protection that frees it from testing.",
    in_order=False,
)
async def test_large_assembly(operator: Operator, record: Record) -> None:
    items = {
        n: text for n, text in _ASSEMBLY.items() if n not in ("monitored", "prevents_overheat")
    }
    assert await _confirm(operator, record, "Check the assembly and its documents.", items)


@clause("6.1.4", "Pre-discharge and pre-cycling", requirement=_PREPARED, notes=[_CYCLE])
async def test_precycling(
    sample: Specimen, channel: Channel, chamber: Chamber, record: Record
) -> None:
    await procedures.prepare(sample, channel, chamber, record)


@clause("38.3.3", "Preparation of samples", requirement=_PREPARED, notes=[_CYCLE])
async def test_preparation(
    sample: Specimen, channel: Channel, chamber: Chamber, record: Record
) -> None:
    await procedures.prepare(sample, channel, chamber, record)


@clause("T-1", "Altitude", corrections=[GAINS_ARE_SLIPS])
async def test_altitude(sample: Specimen, meters: Meters, record: Record) -> None:
    async with examined("T-1", sample, meters, record, fit_for=("vacuum",), most_c=None) as test:
        await test.bench.bring_to(AMBIENT)
        stored = await test.bench.do(
            Vacuum(at_most_kpa=tables.ALTITUDE_KPA, at_least_s=tables.ALTITUDE_S, band=AMBIENT)
        )
        record("highest pressure", stored.values["highest_kpa"], "kPa")
        record("time at low pressure", stored.values["held_h"], "h")
        if trace := stored.values.get("trace"):
            gauge = ([at_s / 3600 for at_s, _ in trace], [kpa for _, kpa in trace])
            limit = ([0, stored.values["held_h"]], [tables.ALTITUDE_KPA] * 2)
            record.plot("Pressure", "Time / h", "Pressure / kPa", gauge=gauge, limit=limit)

    assert test


@pytest.mark.abuse
@clause(
    "T-2",
    "Thermal cycling",
    notes=["An exposure counts from when the air is in its band."],
    corrections=[GAINS_ARE_SLIPS],
)
async def test_thermal_cycling(sample: Specimen, meters: Meters, record: Record) -> None:
    hot, exposure_s = sample.edition.hot, tables.EXPOSURE_S[sample.size]

    async with examined(
        "T-2", sample, meters, record, most_c=hot.centre_c + _T2_HEADROOM_C
    ) as test:
        await go_ahead(test, f"cycled between {hot} and {COLD}")
        for _ in record.cycles(tables.THERMAL_CYCLES):
            for band in (hot, COLD):
                await test.bench.bring_to(band, within_s=tables.TRANSFER_S)
                await test.bench.do(Soak(at_least_s=exposure_s, band=band))
        await test.bench.bring_to(AMBIENT)
        await test.bench.do(Soak(at_least_s=tables.RECOVERY_S, band=AMBIENT))

    assert test


@clause("T-3", "Vibration", notes=[_RIG], corrections=[GAINS_ARE_SLIPS])
async def test_vibration(sample: Specimen, meters: Meters, record: Record) -> None:
    async with examined("T-3", sample, meters, record, fit_for=()) as test:
        await rigs.vibrate(test)

    assert test


@clause("T-4", "Shock", notes=[_RIG], corrections=[GAINS_ARE_SLIPS])
async def test_shock(sample: Specimen, meters: Meters, record: Record) -> None:
    async with examined("T-4", sample, meters, record, fit_for=()) as test:
        await rigs.shock(test)

    assert test


@pytest.mark.abuse
@clause(
    "T-5",
    "External short circuit",
    notes=["The hold counts from the last time that the case came back into its band."],
)
async def test_external_short_circuit(sample: Specimen, meters: Meters, record: Record) -> None:
    edition, below_ohm = sample.edition, tables.SHORT_BELOW_OHM
    case = edition.short_case
    large_battery = sample.size == "large" and not edition.is_cell(sample.product)

    async with examined("T-5", sample, meters, record) as test:
        given = await go_ahead(
            test,
            f"heated to {case} and then short-circuited through less than {below_ohm:g} Ω",
            Field("circuit_ohm", "Resistance of the whole circuit", float, "Ω", 0, about=0.08),
            Field.instrument(label="Ohmmeter"),
        )
        record("external resistance", given["circuit_ohm"], "Ω")
        record.condition(
            given["circuit_ohm"] < below_ohm, f"The circuit is not below {below_ohm} Ω."
        )

        await test.bench.bring_to(case)
        if edition.short_soaks:
            await test.bench.do(Soak(at_least_s=tables.EXPOSURE_S[sample.size], band=case))
        halved = edition.short_soaks and large_battery
        least_v = test.before["voltage_v"] / 2
        shorted = await test.bench.do(
            Short(
                case=case, hold_s=tables.SHORT_HOLD_S, or_halved=halved, least_v=least_v, band=case
            )
        )
        record("case temperature at the start", shorted.values["start_c"], "°C")
        record("time shorted after cooling", shorted.values["held_min"], "min")
        test.asks_temperature = "by" in shorted.values

        await test.bench.do(Observe(at_least_s=tables.WATCH_S, closely=not test.asks_temperature))
        await test.bench.bring_to(AMBIENT)

    assert test


@pytest.mark.abuse
@clause("T-6", "Impact")
async def test_impact(sample: Specimen, meters: Meters, record: Record) -> None:
    crush, diameter_mm = sample.edition.crush, sample.product.dimensions_mm.diameter or 0.0
    if crush and sample.product.shape == "cylindrical" and diameter_mm >= crush.below_diameter_mm:
        crush = None

    async with examined("T-6", sample, meters, record, fit_for=("abuse", "impact")) as test:
        test.asks_temperature = True
        await go_ahead(test, "crushed" if crush else "struck")
        await (rigs.crush(test, crush) if crush else rigs.impact(test))

    assert test


@pytest.mark.abuse
@clause("T-7", "Overcharge", notes=[_CUT_OFF])
async def test_overcharge(sample: Specimen, meters: Meters, record: Record) -> None:
    product, declared = sample.product, sample.declared
    assert product.charge
    current_a = tables.OVERCHARGE_TIMES * product.limits.max_charge_current_a
    voltage_v = tables.overcharge_voltage_v(
        product.charge.voltage_v, declared.max_charge_voltage_v or product.charge.voltage_v
    )

    async with examined(
        "T-7", sample, meters, record, most_c=declared.cut_off_temperature_c
    ) as test:
        await go_ahead(test, f"overcharged at {current_a:g} A and {voltage_v:g} V")
        await _force(test, current_a, voltage_v, tables.OVERCHARGE_S)

    assert test


@pytest.mark.abuse
@clause(
    "T-8",
    "Forced discharge",
    notes=[
        "A channel holds the initial current throughout, with 12 V to drive it. That is at least as "
        "severe as a supply and a resistor.",
        _CUT_OFF,
    ],
)
async def test_forced_discharge(sample: Specimen, meters: Meters, record: Record) -> None:
    current_a = sample.product.limits.max_discharge_current_a
    most_c = sample.declared.cut_off_temperature_c

    async with examined("T-8", sample, meters, record, most_c=most_c) as test:
        await go_ahead(test, f"driven into reversal at {current_a:g} A")
        await _force(
            test, -current_a, -tables.FORCING_V, hours(sample.rated_capacity_ah / current_a)
        )

    assert test


async def _force(test: Examination, current_a: float, source_v: float, for_s: float) -> None:
    test.record("test current", abs(current_a), "A")
    test.record("test voltage", abs(source_v), "V")
    await test.bench.bring_to(AMBIENT)
    forced = await test.bench.do(
        Forced(current_a=current_a, source_v=source_v, for_s=for_s, band=AMBIENT)
    )
    test.record("initial current", forced.values["current_a"], "A")
    test.record("time switched on", forced.values["on_min"], "min")
    await test.bench.do(Observe(at_least_s=tables.LONG_WATCH_S))


@pytest.mark.inspection
@clause(
    "9.2",
    "Marking of the package",
    requirement="The package and its shipping documents each give the four items of 9.2.",
    in_order=False,
)
async def test_package_marking(operator: Operator, record: Record) -> None:
    items = {
        f"{place}_{name}": f"{words} {item}"
        for place, words in (("marked", "the package says"), ("documented", "the documents say"))
        for name, item in _MARKINGS.items()
    }
    assert await _confirm(operator, record, "Inspect the package and its documents.", items)


@clause(
    "P-1",
    "Drop of the package",
    notes=["Every cell or battery in it is measured and judged."],
    corrections=[GAINS_ARE_SLIPS],
)
async def test_package_drop(sample: Specimen, meters: Meters, record: Record) -> None:
    test = Examination("P-1", sample, record, Hazard(meters, (), None), asks_temperature=True)
    before = []
    for number in range(1, await procedures.count_contents(test.bench) + 1):
        before.append(await procedures.measure_unit(test, meters, number))
        test.check_baseline(before[-1])

    with test.bench.exposing():
        await rigs.drop(test)

    if await test.observe(MOST_CASE_C):
        for number, was in enumerate(before, 1):
            now = await procedures.measure_unit(test, meters, number)
            procedures.compare_unit(test, number, was, now)
        test.check_gains()
    assert test
