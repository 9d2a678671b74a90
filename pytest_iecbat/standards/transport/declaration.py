"""The keys that the campaign's [iec62281] and [un38_3] tables share."""

from typing import Annotated

from pydantic import Field

from pytest_iecbat.config.files import Model, Name, Positive
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.reporting import Text
from pytest_iecbat.standards.transport.tables import MOST_CASE_C

_DEFAULT_IT = 0.2


class Declaration(Model):
    construction: Text | None = None
    """Electrodes, electrolyte and build, for the report."""
    discharge_current_a: Positive | None = None
    """The manufacturer's, for pre-discharge and pre-cycling. Left out: 0.2 It."""
    max_charge_voltage_v: Positive | None = None
    """T-7. Left out: the voltage of [product.charge]."""
    cell_max_discharge_current_a: Positive | None = None
    """T-8 of a battery's cells. Left out: their share of the battery's."""
    assembly: bool = False
    """The product is an assembly of batteries that have passed the tests."""
    rig_tolerance: Annotated[float, Field(ge=0, le=0.2, strict=True)] = 0.0
    """The share by which vibration and shock may fall short. The texts allow none."""
    cut_off_temperature_c: Annotated[float, Field(ge=MOST_CASE_C, strict=True)] = MOST_CASE_C
    """T-7 and T-8 are stopped, and failed, above this case temperature."""

    def discharge_a(self, product: Product) -> float:
        share = getattr(product, "one_of_parallel", 1)
        if self.discharge_current_a:
            return self.discharge_current_a / share
        return min(_DEFAULT_IT * product.rated_capacity_ah, product.limits.max_discharge_current_a)


class Packaging(Model):
    manufacturer: Name | None = None
    description: Text | None = None
    """Sizes, materials, closures and how it is made."""
    max_capacity: Name | None = None
    """Such as "40 batteries, 5 kg"."""
    marking_exemption: Text | None = None
    """The regulation that frees it from the marking of 9.2."""
