"""Helper procedures that the transport clause tests call."""

from pytest_iecbat import Chamber, Channel, Field, Meters, Record, hours, redone_if_broken
from pytest_iecbat.procedure.hazard import Hazard
from pytest_iecbat.standards.transport.criteria import Examination, measure, percent
from pytest_iecbat.standards.transport.specimen import Specimen
from pytest_iecbat.standards.transport.tables import AMBIENT, MOST_DISTORTION_PERCENT, TOLERANCES

_MOST_UNITS = 10_000


async def prepare(sample: Specimen, channel: Channel, chamber: Chamber, record: Record) -> None:
    """Bring the sample to the state that the sampling table wants."""
    wanted, current_a = sample.wanted, sample.declared.discharge_a(sample.product)

    @redone_if_broken
    async def cycle() -> float:
        await channel.charge()
        return (await channel.discharge(current_a)).capacity_ah

    @redone_if_broken
    async def half_charge() -> float:
        await channel.charge()
        half_s = hours(sample.rated_capacity_ah / 2 / current_a)
        return (await channel.discharge(current_a, for_s=half_s)).capacity_ah

    record("state", str(wanted))
    async with chamber.holding(AMBIENT):
        if not sample.product.rechargeable:
            taken_ah = (await channel.discharge(current_a, measured=False)).capacity_ah
            record("charge taken out", taken_ah, "Ah")
            if taken_ah < (1 - TOLERANCES.capacity) * sample.rated_capacity_ah:
                record.deviation("The sample reached its end voltage short of its rated capacity.")
            return
        capacities = [await cycle() for _ in record.cycles(wanted.cycles)]
        record("cycles", len(capacities), "cycles")
        record("last capacity", capacities[-1], "Ah")
        if wanted.charge == "fully charged":
            await channel.charge()
        elif wanted.charge == "half charged":
            depth = percent(await half_charge(), sample.rated_capacity_ah)
            record("depth of discharge", depth, "%")
            record.condition(
                abs(depth / 50 - 1) <= TOLERANCES.capacity,
                f"The discharge ended at {depth:.1f} % of the rated capacity, not at 50 %.",
            )


async def go_ahead(test: Examination, what: str, *fields: Field) -> dict[str, float]:
    text = f"The sample will be {what}. It may vent, burn or burst."
    return (await test.bench.go_ahead(text, *fields)).values


async def count_contents(bench: Hazard) -> int:
    text = "Open the package, and number its cells or batteries."
    count = Field("units", "How many it holds", int, min=1, max=_MOST_UNITS, about=2)
    return int((await bench.instruct("", text, count))["units"])


async def measure_unit(test: Examination, meters: Meters, number: int) -> dict[str, float]:
    """One cell or battery of the package."""
    unit = f"number {number} of the package"
    sizes = await test.bench.instruct(
        "",
        f"Measure the sizes of {unit}.",
        *(
            Field(f"{name}_mm", name.capitalize(), float, "mm", mm / 100, about=mm)
            for name, mm in test.sample.product.dimensions_mm.by_name().items()
        ),
        Field.instrument(),
    )
    return {**sizes.values, **await measure(test.sample, meters, of=unit)}


def compare_unit(
    test: Examination, number: int, before: dict[str, float], after: dict[str, float]
) -> None:
    test.compare(before, after, of=f", number {number}")
    sizes = [f"{name}_mm" for name in test.sample.product.dimensions_mm.by_name()]
    change = max(percent(abs(after[size] - before[size]), before[size]) for size in sizes)
    distortion = test.record(f"distortion, number {number}", change, "%")
    test.findings.append(distortion.at_most(MOST_DISTORTION_PERCENT))
