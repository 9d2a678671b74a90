import pytest

from pytest_iecbat import Band, Field, clause, hours, redone_if_broken


@pytest.mark.discharge
@clause("LAB-1", "Discharge at 0 °C", requirement="0.5 It gives 80 %.", samples=["U1", "U2"])
@redone_if_broken
async def test_cool_discharge(sample, channel, chamber, operator, record):
    async with chamber.holding(Band.around(20, 5)):
        await channel.charge()

    async with chamber.holding(Band.around(0, 2)):
        await channel.rest(at_least=hours(4), at_most=hours(8))
        discharge = await channel.discharge(0.5 * sample.it_a)

    seen = await operator.ask("Look at the sample.", Field("dry", "It is dry"))

    assert record("dry", seen["dry"]).equals(True)
    assert record("capacity", discharge.capacity_ah, "Ah").at_least(0.8 * sample.rated_capacity_ah)
