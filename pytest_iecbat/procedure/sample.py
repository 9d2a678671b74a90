"""The cell or battery under test."""

from dataclasses import dataclass
from typing import Any

from pytest_iecbat.config.product import Product


@dataclass(frozen=True)
class Sample:
    """One cell or battery: its `id` in the campaign, and the `product` that its maker declares."""

    id: str
    product: Product
    declared: Any = None
    """The campaign's table for the standard in hand."""
    state: str | None = None
    """The state that the sampling plan wants it in."""

    @property
    def kind(self) -> str:
        return self.product.kind

    @property
    def rated_capacity_ah(self) -> float:
        return self.product.rated_capacity_ah

    @property
    def it_a(self) -> float:
        """The reference current It: the rated capacity over one hour."""
        return self.product.rated_capacity_ah

    @property
    def end_voltage_v(self) -> float:
        return self.product.end_voltage_v
