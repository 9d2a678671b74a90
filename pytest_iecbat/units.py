"""Durations, temperature bands, and numbers as people read them."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Self

from pytest_iecbat.stored import stored_as


def minutes(count: float) -> float:
    return count * 60.0


def hours(count: float) -> float:
    return count * 3600.0


def days(count: float) -> float:
    return count * 86400.0


@dataclass(frozen=True)
class Band:
    """A range of ambient temperature, ends included."""

    low_c: Annotated[float, stored_as("low_c")]
    high_c: Annotated[float, stored_as("high_c")]

    def __post_init__(self) -> None:
        if not self.low_c < self.high_c:
            raise ValueError(f"a band needs low_c < high_c, not {self.low_c} and {self.high_c}")

    @classmethod
    def around(cls, centre_c: float, tolerance_c: float = 2.0) -> Self:
        return cls(centre_c - tolerance_c, centre_c + tolerance_c)

    @classmethod
    def common(cls, bands: Iterable["Band"], width_c: float = 2.0) -> Self | None:
        """What the bands share, if a chamber can hold it: `width_c`, or one band whole."""
        every = list(bands)
        low, high = max(b.low_c for b in every), min(b.high_c for b in every)
        needed = min(width_c, *(b.high_c - b.low_c for b in every))
        return cls(low, high) if high - low >= needed else None

    @property
    def centre_c(self) -> float:
        return (self.low_c + self.high_c) / 2

    def __contains__(self, temperature_c: float) -> bool:
        return self.low_c <= temperature_c <= self.high_c

    def __str__(self) -> str:
        return f"{self.centre_c:g} ± {(self.high_c - self.low_c) / 2:g} °C"


def show_duration(seconds: float) -> str:
    for size, unit, start in ((86400, "days", 172800), (3600, "h", 3600), (60, "min", 120)):
        if abs(seconds) >= start:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.3g} s"


def show_time(epoch_s: float) -> str:
    return datetime.fromtimestamp(epoch_s, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def show_numbers(*numbers: float) -> list[str]:
    """Four significant digits, or as many more as keep unequal numbers visibly unequal."""
    for digits in range(4, 18):
        shown = [f"{number:.{digits}g}" for number in numbers]
        if len(set(shown)) == len(set(numbers)) and not any("e+" in text for text in shown):
            break
    return shown
