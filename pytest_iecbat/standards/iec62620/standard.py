"""IEC 62620 for one product: what it must declare, its samples, and its grades."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pytest_iecbat.config.product import Product
from pytest_iecbat.report.findings import Conclusion, Finding
from pytest_iecbat.standards.base import Lot, Standard
from pytest_iecbat.standards.iec62620 import tables
from pytest_iecbat.standards.iec62620.declaration import Declaration, exemption

_AGE = "7.2"


def low_grade_c(targets_c: Sequence[float]) -> int:
    """TL of 6.3.2: the warmest target, rounded up."""
    return tables.GRADE_STEP_C * math.ceil(max(targets_c) / tables.GRADE_STEP_C)


def standby_grade_c(target_c: float) -> int:
    """TH of 6.6.2.3: the target, rounded down."""
    return tables.GRADE_STEP_C * math.floor(target_c / tables.GRADE_STEP_C)


class IEC62620(Standard):
    title = "IEC 62620"
    module = f"{__package__}.clauses"
    declaration = Declaration
    declared: Declaration

    def __init__(self, product: Product, declared: Declaration):
        super().__init__(product, declared)
        self.tolerances = declared.tolerances.as_shares()
        for problem in self._problems():
            raise ValueError(problem)

    def _applies(self, number: str) -> bool:
        return not exemption(number, self.sample("", None))

    def _problems(self) -> Iterator[str]:
        product, declared, limits = self.product, self.declared, self.product.limits
        if not product.rechargeable:
            yield "product: IEC 62620 is for a rechargeable product. Check rechargeable."
        if product.kind != "battery" and declared.rate_type == "S":
            yield "iec62620.rate_type: type S is for batteries only. Use E, M or H."
        if product.kind != "battery" and declared.part_of:
            yield "iec62620.part_of: only a battery is tested as part of a system. Remove it."

        steady_it = max(declared.figures.rates[-1].current_it, declared.cycling_it)
        pulse_a = limits.max_pulse_current_a or limits.max_discharge_current_a
        for key, limit_a, needed_it in (
            ("max_discharge_current_a", limits.max_discharge_current_a, steady_it),
            ("max_pulse_current_a", pulse_a, declared.figures.pulse_it or 0.0),
        ):
            if (needed_a := needed_it * product.rated_capacity_ah) > limit_a * (1 + 1e-9):
                yield (
                    f"product.limits.{key}: type {declared.rate_type} is tested at {needed_a:g} A "
                    f"({needed_it:g} It), and the limit is {limit_a:g} A. Check it, and rate_type."
                )

        target_c, voltage_v = declared.standby_temperature_c, declared.standby_voltage_v
        if target_c is not None and declared.band(target_c).high_c >= limits.max_temperature_c:
            yield (
                f"iec62620.standby_temperature_c: {declared.band(target_c)} reaches "
                "product.limits.max_temperature_c. Correct one of them."
            )
        if isinstance(voltage_v, float) and not (
            product.nominal_voltage_v < voltage_v < limits.max_voltage_v
        ):
            yield (
                f"iec62620.standby_voltage_v: {voltage_v:g} V is not between the product's "
                "nominal_voltage_v and max_voltage_v. Correct it."
            )

    def lots(self) -> list[Lot]:
        """A test that does not apply takes no sample of its own: the first one lists it."""
        first, *others = (tuple(filter(self._applies, group)) for group in tables.GROUPS)
        first += tuple(number for number in tables.REQUIRED if not self._applies(number))
        return [Lot(tables.SAMPLES, (_AGE, *group)) for group in (first, *others) if group]

    @property
    def tested_unit(self) -> str:
        whole = self.declared.part_of
        return f"part of the battery {whole}" if whole else self.product.kind.replace("-", " ")

    def notes(self) -> tuple[str, ...]:
        allowed = self.declared.tolerances
        origin = "set by the campaign" if allowed.model_fields_set else "those of IEC 61960"
        return (
            f"The unit used in every test: {self.tested_unit}, "
            f"of discharge rate type {self.declared.rate_type}.",
            "Clauses 6 and 7 are covered. Designation, marking and dimensions are not.",
            f"The tolerances are {origin}, and were not checked against IEC 62620: "
            f"voltage ±{allowed.voltage_percent:g} %, current ±{allowed.current_percent:g} %, "
            f"capacity ±{allowed.capacity_percent:g} %, time ±{allowed.time_percent:g} %, "
            f"temperature ±{allowed.temperature_c:g} °C.",
        )

    def outstanding(self, findings: Sequence[Finding]) -> Iterator[str]:
        yield from super().outstanding(findings)
        checked = {each.label.sample for each in findings if each.label.clause == _AGE}
        if checked and (others := sorted({each.label.sample for each in findings} - checked)):
            yield f"{_AGE} is not planned for {', '.join(others)}, so their age is not known."

    def conclude(self, findings: Sequence[Finding]) -> Conclusion:
        """A grade is given only when every test of its clause has passed."""

        def passed(number: str) -> bool:
            return {f.outcome.verdict for f in findings if f.label.clause == number} == {"pass"}

        found, declared = super().conclude(findings), self.declared
        statement, low_c, high_c = found.statement, None, None
        if passed("6.3.2"):
            low_c = low_grade_c(list(declared.low_targets_c().values()))
            statement += f" Low-temperature grade TL: {low_c} °C."
        if passed("6.6.2") and declared.standby_temperature_c is not None:
            high_c = standby_grade_c(declared.standby_temperature_c)
            statement += f" Stand-by temperature grade TH: {high_c} °C."

        cycled = [f.outcome for f in findings if f.label.clause == "6.6.1"]
        retentions = [each.measurement("retention") for each in cycled]
        retention = None
        if cycled and all(each.verdict in ("pass", "fail") for each in cycled):
            retention = min(float(each.value) for each in retentions if each is not None)
            shown = math.floor(10 * retention) / 10
            statement += f" Retention after {tables.CYCLES} cycles: {shown:g} %."
        figures = {
            "tested_unit": self.tested_unit,
            "low_temperature_grade_c": low_c,
            "standby_temperature_grade_c": high_c,
            "cycle_retention_percent": retention,
        }
        return replace(found, statement=statement, figures=figures)
