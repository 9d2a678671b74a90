"""A campaign's plan and forecast, as `iecbat plan` gives them to people and to programs."""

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
        for calls in found.attendances():
            counts = Counter(call.what for call in calls)
            tasks = ", ".join(f"{what} × {count}" for what, count in counts.items())
            yield f"  day {calls[0].at_s / days(1):5.1f}  {tasks}"
        end = f"{self._date(found.duration_s):%Y-%m-%d %H:%M} UTC"
        yield f"\nEnd: {end} if begun now, after {show_duration(found.duration_s)}."
        yield f"Bottleneck: {found.bottleneck}"
        yield "This is for sound samples, a free station and an operator who comes at once."
        if any(group.standard == OWN_TESTS for group in self.plan.campaign.groups):
            yield "The laboratory's own tests are not counted."

    def _date(self, after_s: float) -> datetime:
        return datetime.fromtimestamp(self.start_s + after_s, UTC)
