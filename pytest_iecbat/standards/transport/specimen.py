"""A sample of a transport test, and the state that the sampling table wants it in."""

from dataclasses import dataclass, field, replace
from typing import Literal

from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.standards.transport.tables import Edition

Charge = Literal["undischarged", "fully charged", "half charged", "fully discharged", "as packed"]


@dataclass(frozen=True)
class State:
    charge: Charge
    cycles: int = 0
    component: bool = False
    side: Literal["wide", "narrow"] | None = None
    """The one that takes the impact, of a prismatic cell."""

    def of_component(self, component: bool) -> "State":
        return replace(self, component=component)

    def __str__(self) -> str:
        parts = (
            "component cell" * self.component,
            {0: "", 1: "first cycle"}.get(self.cycles, f"after {self.cycles} cycles"),
            self.charge,
            self.side and f"{self.side} side",
        )
        return ", ".join(part for part in parts if part)


@dataclass(frozen=True, kw_only=True)
class Specimen(Sample):
    edition: Edition
    wanted: State
    exemptions: dict[str, str] = field(compare=False)
    """Why a test is not asked of the product, by test."""

    @property
    def size(self) -> str:
        return self.edition.size(self.product)
