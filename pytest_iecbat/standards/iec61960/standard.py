"""IEC 61960 for one product: what it must declare, its samples, and the conclusion of 8.2."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import ROUND_FLOOR, Context

from pytest_iecbat.config.product import Product
from pytest_iecbat.report.findings import Conclusion, Finding
from pytest_iecbat.standards.base import Lot, Standard
from pytest_iecbat.standards.iec61960 import tables
from pytest_iecbat.standards.iec61960.declaration import Declaration, standard_cell

_LONG_TESTS = ("7.4", "7.5")


def _retest(failed: Sequence[Finding], complete: bool) -> tuple[bool | None, str]:
    """Whether 8.2.2.3 allows one. None while a test that is still open could lose a second sample."""
    losses = Counter(each.label.clause for each in failed)
    if not all(number.startswith("7.") for number in losses):
        return (
            False,
            "A retest (8.2.2.3) is for the electrical tests, and would not put this right.",
        )
    if max(losses.values()) > 1:
        return False, "A test lost more than one sample, so no retest is allowed (8.2.2.3)."
    if not complete:
        return None, "A retest (8.2.2.3) will be allowed if no test loses a second sample."
    return True, "A retest on new samples is allowed (8.2.2.3)."


class IEC61960(Standard):
    module = f"{__package__}.clauses"
    declaration = Declaration
    tolerances = tables.TOLERANCES
    tolerances_clause = "4"

    def __init__(self, product: Product, declared: Declaration):
        super().__init__(product, declared)
        self.title = declared.edition
        self.language = "ru" if declared.edition.startswith("GOST") else "en"
        if not product.rechargeable or product.kind not in tables.MINIMUM:
            raise ValueError(
                "product: IEC 61960 is for a rechargeable cell or battery. Check kind."
            )
        if cell := standard_cell(product):
            for key, given_v, due_v in (
                (
                    "product.end_voltage_v",
                    product.end_voltage_v,
                    tables.STANDARD_END_VOLTAGE_V * product.cells_in_series,
                ),
                (
                    "iec61960.endurance_end_voltage_v",
                    declared.endurance_end_voltage_v,
                    declared.endurance_end_v(product),
                ),
            ):
                if given_v and not math.isclose(given_v, due_v):
                    raise ValueError(f"{key}: Table 1 sets {due_v:g} V for {cell}. Correct it.")
        if not product.designation:
            raise ValueError("product.designation: 5.1 needs it. Add one, such as 'ICR19/66'.")
        if product.kind == "battery" and not (
            product.ac_resistance_ohm or product.dc_resistance_ohm
        ):
            raise ValueError("product: 7.6 needs ac_resistance_ohm or dc_resistance_ohm. Add one.")

    def lots(self) -> list[Lot]:
        count = tables.SAMPLES[self.product.kind]
        first, *others = (Lot(count, (*tables.EVERY_SAMPLE, *group)) for group in tables.GROUPS)
        return [replace(first, first_only=("5.1",)), *others]

    def notes(self) -> tuple[str, ...]:
        return (
            "The numbers and order of samples are the laboratory's sampling plan. "
            "No conformity with Table 2 is claimed.",
        )

    def conclude(self, findings: Sequence[Finding]) -> Conclusion:
        found = super().conclude(findings)
        statement, retest, rating_ah = found.statement, None, None
        if found.verdict == "fail":
            failed = [each for each in findings if each.outcome.verdict == "fail"]
            retest, words = _retest(failed, complete=not found.outstanding)
            statement += f" {words}"
            if self.product.kind == "battery" and not found.outstanding:
                rating_ah = self._reduced_rating_ah(failed)
            if rating_ah:
                statement += (
                    f" Every result would pass at a rating of {rating_ah:g} Ah (8.2.2.4); "
                    "the test currents were those of the first rating."
                )
                most_a = self.product.limits.max_discharge_current_a
                if rating_ah <= most_a / tables.HIGH_RATE_IT < self.product.rated_capacity_ah:
                    statement += " At that rating 7.2.3 would apply, and it has not been run."
        elif found.verdict == "incomplete" and self._conditional(findings):
            found = replace(found, verdict="conditional")
            statement = "Conditional approval (8.2.3): only 7.4 and 7.5 are still running."
        figures = {"retest_allowed": retest, "reduced_rating_ah": rating_ah}
        return replace(found, statement=statement, figures=figures)

    def _reduced_rating_ah(self, failed: Sequence[Finding]) -> float | None:
        """None if a failure is not one of capacity, or if cycling ended short of its count."""
        required = tables.MINIMUM[self.product.kind].cycles
        shares = []
        for each in failed:
            missed = [m for m in each.outcome.measurements if not m and m.unit != "cycles"]
            cut_short = each.label.clause == "7.5" and len(each.outcome.cycles_ah) < required
            if cut_short or not missed or any(m.unit != "Ah" for m in missed):
                return None
            shares += [(float(m.value) - m.guard) / m.min for m in missed if m.min]
        rating_ah = min(shares) * self.product.rated_capacity_ah
        return float(Context(4, ROUND_FLOOR).create_decimal_from_float(rating_ah)) or None

    def _conditional(self, findings: Sequence[Finding]) -> bool:
        running = [f for f in findings if f.outcome.verdict == "pending"]
        enough = round(tables.CONDITIONAL_CYCLES * tables.MINIMUM[self.product.kind].cycles)
        floor_ah = tables.CONDITIONAL_CAPACITY * self.product.rated_capacity_ah
        for each in running:
            if each.label.clause not in _LONG_TESTS or not each.history.steps:
                return False
            if any(deviation.open for deviation in each.outcome.deviations):
                return False
        for cycles_ah in (f.outcome.cycles_ah for f in findings if f.label.clause == "7.5"):
            if len(cycles_ah) < enough or min(cycles_ah[:enough]) <= floor_ah:
                return False
        as_if_done = [
            replace(f, outcome=replace(f.outcome, verdict="pass")) if f in running else f
            for f in findings
        ]
        return not any(self.outstanding(as_if_done))
