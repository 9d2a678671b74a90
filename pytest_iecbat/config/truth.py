"""What simulated samples really are. A real station ignores all of it."""

from pytest_iecbat.config.files import Fraction, Model, Name, Positive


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
