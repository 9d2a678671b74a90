"""A battery's component cell, as a product of its own."""

from typing import Self

from pytest_iecbat.config.product import ChargeMethod, Limits, Product


class Component(Product):
    one_of_parallel: int

    @classmethod
    def of(cls, battery: Product, max_discharge_current_a: float | None = None) -> Self:
        """It has its share of the battery's voltages, currents, capacity and lithium."""
        cell, charge, limits = battery.component_cell, battery.charge, battery.limits
        if cell is None:
            raise ValueError(
                "product.component_cell: T-6 and T-8 of a battery use its cells. Add the table."
            )
        series, parallel = battery.cells_in_series, battery.cells_in_parallel
        lithium_g = battery.lithium_content_g
        return cls(
            manufacturer=battery.manufacturer,
            model=battery.model,
            kind="cell",
            chemistry=battery.chemistry,
            rechargeable=battery.rechargeable,
            shape=cell.shape,
            designation=cell.designation,
            rated_capacity_ah=battery.rated_capacity_ah / parallel,
            nominal_voltage_v=battery.nominal_voltage_v / series,
            end_voltage_v=battery.end_voltage_v / series,
            mass_g=cell.mass_g,
            lithium_content_g=lithium_g and lithium_g / (series * parallel),
            dimensions_mm=cell.dimensions_mm,
            charge=charge
            and ChargeMethod(
                current_a=charge.current_a / parallel,
                voltage_v=charge.voltage_v / series,
                cutoff_current_a=charge.cutoff_current_a / parallel,
            ),
            limits=Limits(
                max_voltage_v=limits.max_voltage_v / series,
                min_voltage_v=limits.min_voltage_v / series,
                max_charge_current_a=limits.max_charge_current_a / parallel,
                max_discharge_current_a=max_discharge_current_a
                or limits.max_discharge_current_a / parallel,
                max_temperature_c=limits.max_temperature_c,
            ),
            one_of_parallel=parallel,
        )
