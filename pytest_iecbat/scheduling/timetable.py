"""When a campaign is expected to use what. Times are seconds from its start."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from pytest_iecbat.units import hours


@dataclass(frozen=True)
class TestSpan:
    __test__ = False

    test: str
    sample: str
    clause: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Bar:
    row: str
    """A channel, a chamber or a chamber's shelf."""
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
    sample: str
    why: str
    start_s: float
    end_s: float
    what: str
    """What it waits for, without the reasons."""


@dataclass
class Forecast:
    duration_s: float = 0.0
    tests: list[TestSpan] = field(default_factory=list)
    channels: list[Bar] = field(default_factory=list)
    """Labelled with the clause."""
    chambers: list[Bar] = field(default_factory=list)
    """Labelled with the setpoint."""
    calls: list[ExpectedPrompt] = field(default_factory=list)
    waits: list[Wait] = field(default_factory=list)
    chains_s: dict[str, float] = field(default_factory=dict)
    """How long each sample's tests would take if it never had to wait."""

    @property
    def bottleneck(self) -> str:
        """What sets the end date, from the sample that is done last."""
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
        """The calls, grouped into those that one visit to the laboratory can see to."""
        groups: list[list[ExpectedPrompt]] = []
        for call in sorted(self.calls, key=lambda call: call.at_s):
            if not groups or call.at_s - groups[-1][0].at_s > hours(2):
                groups.append([])
            groups[-1].append(call)
        return groups


def joined(bars: Iterable[Bar]) -> list[Bar]:
    """With neighbours that say the same made one, and those of no length left out."""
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
