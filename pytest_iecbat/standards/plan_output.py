"""Formats a campaign's plan and forecast for `iecbat plan`, as text and as data for JSON."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from pytest_iecbat.config.campaign import OWN_TESTS
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.procedure.case import by_sample
from pytest_iecbat.report.gantt import text_gantt
from pytest_iecbat.scheduling.timetable import Forecast
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.units import days, show_duration

FORMAT = 1


@dataclass(frozen=True)
class Outlook:
    """A campaign's plan and its forecast on the station `file`, for a start at Unix time `start_s`."""

    plan: Plan
    file: StationFile
    forecast: Forecast
    start_s: float

    @property
    def title(self) -> str:
        campaign, station = self.plan.campaign.campaign.id, self.file.station.station.name
        simulated = "simulated " if self.file.station.simulation else ""
        return f"Plan of {campaign} on {simulated}station {station}"

    def samples(self) -> list[dict[str, Any]]:
        """Return each sample with its kind, state, standards and clauses."""
        return [
            {
                "sample": sample,
                "kind": cases[0].sample.kind,
                "state": cases[0].sample.state,
                "standards": list(dict.fromkeys(case.label.standard for case in cases)),
                "clauses": list(dict.fromkeys(case.label.clause for case in cases)),
            }
            for sample, cases in sorted(by_sample(self.plan.cases).items())
        ]

    def data(self) -> dict[str, Any]:
        """Return the plan and the forecast as plain values, for JSON."""
        found = asdict(self.forecast)
        return {
            "format": FORMAT,
            "campaign": self.plan.campaign.campaign.id,
            "station": self.file.station.station.name,
            "duration_s": self.forecast.duration_s,
            "end": self._date(self.forecast.duration_s).isoformat(timespec="minutes"),
            "bottleneck": self.forecast.bottleneck,
            "samples": self.samples(),
            **{key: found[key] for key in ("tests", "chambers", "channels", "waits")},
            "operator": found["calls"],
        }

    def lines(self) -> Iterator[str]:
        """Yield the plan and the forecast as text for people."""
        found, samples = self.forecast, self.samples()
        yield self.title
        yield f"\nSamples: {len(samples)}"
        alike: dict[str, list[str]] = {}
        for each in samples:
            what = ", ".join(filter(None, (each["kind"], each["state"])))
            tests = f"{' '.join(each['standards'])} {', '.join(each['clauses'])}"
            alike.setdefault(f"({what}): {tests}", []).append(each["sample"])
        for what, names in alike.items():
            yield f"  {' '.join(names)} {what}"
        if found.channels:
            yield f"\nTimeline: {show_duration(found.duration_s)}"
            yield from (f"  {line}" for line in text_gantt(found))
        yield "\nOperator"
        for prompts in found.attendances():
            counts = Counter(prompt.what for prompt in prompts)
            tasks = ", ".join(f"{what} × {count}" for what, count in counts.items())
            yield f"  day {prompts[0].at_s / days(1):5.1f}  {tasks}"
        end = f"{self._date(found.duration_s):%Y-%m-%d %H:%M} UTC"
        yield f"\nEnd: {end} if begun now, after {show_duration(found.duration_s)}."
        yield f"Bottleneck: {found.bottleneck}"
        yield "This is for sound samples, a free station and an operator who comes at once."
        if any(group.standard == OWN_TESTS for group in self.plan.campaign.groups):
            yield "The laboratory's own tests are not counted."

    def _date(self, after_s: float) -> datetime:
        return datetime.fromtimestamp(self.start_s + after_s, UTC)
