"""`Sample`: the cell or battery under test, as the `sample` fixture gives it to a test."""

from dataclasses import dataclass
from typing import Any

from pytest_iecbat.config.product import Product


@dataclass(frozen=True)
class Sample:
    """One cell or battery of the campaign."""

    id: str
    """The sample's name in the campaign."""
    product: Product
    """The ratings and limits that the manufacturer declares."""
    declared: Any = None
    """The campaign file's table for the test's standard. None in a laboratory's own test."""
    state: str | None = None
    """The state in which the sampling plan requires the sample, or None if the plan names none."""

    @property
    def kind(self) -> str:
        """The product's `kind`, as the campaign file gives it."""
        return self.product.kind

    @property
    def rated_capacity_ah(self) -> float:
        """The capacity that the manufacturer declares, in ampere-hours."""
        return self.product.rated_capacity_ah

    @property
    def it_a(self) -> float:
        """The reference current It in amperes: the rated capacity divided by one hour."""
        return self.product.rated_capacity_ah

    @property
    def end_voltage_v(self) -> float:
        """The voltage at which a discharge ends, in volts, as the manufacturer declares it."""
        return self.product.end_voltage_v
