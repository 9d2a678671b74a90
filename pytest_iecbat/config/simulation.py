"""The campaign's [simulation] table: what the samples are really like. A real station ignores it."""

from typing import Annotated, Literal

from pydantic import Field

from pytest_iecbat.config.files import Fraction, Model, Name, Number, Positive

Stress = Literal[
    "vacuum", "heat", "vibration", "shock", "short", "impact", "overcharge", "reversal", "drop"
]


class Damage(Model):
    """What a stress does to a weak sample. Shares are of the sound value."""

    mass_loss: Annotated[Number, Field(le=1)] = 0.0
    """The share that is lost. A negative one is a gain, which stands for a wrong reading."""
    voltage_loss: Annotated[Number, Field(le=1)] = 0.0
    swelling: Fraction = 0.0
    heats_to_c: Positive | None = None
    """An internal short holds the case at this temperature for half an hour. From 300 °C it burns."""


class Truth(Model):
    capacity_ah: Positive | None = None
    """Delivered when fresh, at 0.2 It and 20 °C. Left out: 4 % above the rating."""
    cold_capacity: Fraction = 0.75
    """The share of that delivered at -20 °C."""
    high_rate_capacity: Fraction = 0.97
    """The share of that delivered at 1 It."""
    self_discharge: Fraction = 0.02
    """The share of the capacity that leaks away in 28 days at 20 °C. It doubles every 10 °C."""
    calendar_fade: Fraction = 0.002
    """The share of the capacity lost for good in 28 days at 20 °C. It doubles every 10 °C."""
    cycle_fade: Fraction = 0.0003
    """The share of the first capacity lost for good with each full discharge."""
    ac_resistance_ohm: Positive | None = None
    dc_resistance_ohm: Positive | None = None
    weld_breaks_a: Positive | None = None
    """After 2 s above this discharge current, a weld breaks and the resistance rises by half."""
    fuse_blows_a: Positive | None = None
    """After 2 s above this discharge current, the sample is an open circuit and reads 0 V."""
    damage: dict[Stress, Damage] = {}
    observed: dict[str, bool | float | str] = {}
    """What the scripted operator sees, by field name, where it is not as declared."""
    unanswered: tuple[str, ...] = ()
    """Fields that the scripted operator leaves open."""


class Simulation(Truth):
    seed: int = 0
    samples: dict[Name, Truth] = {}
    """How single samples differ."""

    def of(self, sample: str) -> Truth:
        own = self.samples.get(sample, Truth())
        return self.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
