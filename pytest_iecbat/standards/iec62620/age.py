"""The age of a sample, by the calendar."""

from datetime import date


def within_months(made: date, day: date, months: int) -> bool:
    """Six months from 15 March end with 15 September, and from 31 August with February."""
    passed = 12 * (day.year - made.year) + day.month - made.month
    return made <= day and (passed, day.day) <= (months, made.day)
