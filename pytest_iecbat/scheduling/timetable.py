"""Defines the result of a forecast: when a campaign is expected to use which equipment.

All times are seconds from the start of the campaign.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from pytest_iecbat.units import hours


@dataclass(frozen=True)
class TestSpan:
    """When one test is expected to start and end."""

    __test__ = False

    test: str
    sample: str
    clause: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Bar:
    """One bar of the timetable: a period in which a channel, chamber or shelf is used in one way."""

    row: str
    """The name of a channel, a chamber or a chamber's shelf."""
    label: str
    start_s: float
    end_s: float
    sample: str = ""


@dataclass(frozen=True)
class ExpectedPrompt:
    """Something that an operator must do."""

    at_s: float
    what: str
    sample: str


@dataclass(frozen=True)
class Wait:
    """A period in which a sample waits for equipment. `why` is the full message for the user."""

    sample: str
    why: str
    start_s: float
    end_s: float
    what: str
    """What the sample waits for, without the reasons."""


@dataclass
class Forecast:
    """The expected timetable of a campaign on one station."""

    duration_s: float = 0.0
    tests: list[TestSpan] = field(default_factory=list)
    channels: list[Bar] = field(default_factory=list)
    """The use of channels and shelves. Each bar is labelled with the clause."""
    chambers: list[Bar] = field(default_factory=list)
    """The use of chambers. Each bar is labelled with the setpoint."""
    calls: list[ExpectedPrompt] = field(default_factory=list)
    """Everything that an operator is expected to do."""
    waits: list[Wait] = field(default_factory=list)
    chains_s: dict[str, float] = field(default_factory=dict)
    """How long each sample's tests would take if the sample never had to wait."""

    @property
    def bottleneck(self) -> str:
        """A message that says what sets the end date: a sample's own tests, or its longest wait."""
        if not self.tests or not self.duration_s:
            return "None: no test takes time on the station."
        sample = max(self.tests, key=lambda test: test.end_s).sample
        waited_s: dict[str, float] = {}
        for wait in self.waits:
            if wait.sample == sample:
                waited_s[wait.what] = waited_s.get(wait.what, 0.0) + wait.end_s - wait.start_s
        if max(self.chains_s.values()) > 0.98 * self.duration_s or not waited_s:
            sample = max(self.chains_s, key=self.chains_s.__getitem__)
            tests = [test for test in self.tests if test.sample == sample]
            clause = max(tests, key=lambda test: test.end_s - test.start_s).clause
            return f"The tests of sample {sample}, chiefly {clause}. More equipment would not help."
        why = max(waited_s, key=waited_s.__getitem__)
        return (
            f"Sample {sample} ends last, and waits {waited_s[why] / hours(24):.1f} days for {why}."
        )

    def attendances(self) -> list[list[ExpectedPrompt]]:
        """Group the prompts that an operator can handle in one trip to the laboratory.

        A group holds the prompts within two hours of its first prompt.
        """
        groups: list[list[ExpectedPrompt]] = []
        for prompt in sorted(self.calls, key=lambda prompt: prompt.at_s):
            if not groups or prompt.at_s - groups[-1][0].at_s > hours(2):
                groups.append([])
            groups[-1].append(prompt)
        return groups


def joined(bars: Iterable[Bar]) -> list[Bar]:
    """Merge adjacent bars with the same row, sample and label, and sort the result by row.

    Bars that are shorter than one second are left out.
    """
    rows: dict[tuple[str, str], list[Bar]] = {}
    for bar in sorted(bars, key=lambda bar: bar.start_s):
        row = rows.setdefault((bar.row, bar.sample), [])
        if row and row[-1].label == bar.label and bar.start_s - row[-1].end_s < 1.0:
            row[-1] = replace(row[-1], end_s=bar.end_s)
        else:
            row.append(bar)
    found = [bar for row in rows.values() for bar in row if bar.end_s - bar.start_s >= 1.0]
    return sorted(
        found, key=lambda bar: (bar.row.rstrip("0123456789"), len(bar.row), bar.row, bar.start_s)
    )
