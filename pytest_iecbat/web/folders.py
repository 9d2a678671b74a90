"""Reads the status, timeline and plots of one evidence folder for the web pages."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from pytest_iecbat.config.campaign import parse_campaign
from pytest_iecbat.config.station import parse_station
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.entries import CampaignCopy, StationCopy
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.status import SampleStatus, Status, StatusReader
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.report.chart import Panel, Series, chart
from pytest_iecbat.report.gantt import gantt
from pytest_iecbat.report.plots import thinned
from pytest_iecbat.scheduling.forecast import forecast
from pytest_iecbat.scheduling.timetable import Forecast
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.registry import standard_names

_RECENT_CHUNKS = 48
"""How many chunks of a test's readings are plotted: about one day, at one reading a second."""
_PANELS = {
    "Voltage / V": {"voltage_v": ""},
    "Current / A (positive charges)": {"current_a": ""},
    "Temperature / °C": {"ambient_c": "ambient", "surface_c": "sample surface"},
}


class Folder:
    """One evidence folder. Its journal is open only during a read, so the folder may come and go."""

    def __init__(self, path: Path):
        self.path = path

    def status(self) -> Status:
        with Journal(self.path) as journal:
            return StatusReader(journal).read()

    def timeline(self) -> str:
        """Return an SVG chart of the standards' selected tests, as planned from the campaign's start."""
        with Journal(self.path) as journal:
            status = StatusReader(journal).read()
            files = [campaign_record.copy_of(journal, kind) for kind in (CampaignCopy, StationCopy)]
        tests = frozenset(test for sample in status.samples for test in sample.verdicts)
        found = _planned(*files, tests)
        if isinstance(found, str):
            return chart(f"No timeline: {found}", [])
        title = f"{status.campaign} as planned{' (simulated)' if status.simulated else ''}"
        return gantt(found, title, status.now_s - status.start_s)

    def plot(self, sample: SampleStatus, simulated: bool) -> str:
        """Return an SVG plot of the latest readings of the sample's current test."""
        with Journal(self.path) as journal:
            rows = thinned(journal.recent_readings(sample.test or "", _RECENT_CHUNKS))
        title = f"{sample.sample}: {sample.title}{' (simulated)' if simulated else ''}"
        if not len(rows):
            return chart(f"{title}: no readings", [])
        before_s = rows["time_s"] - rows["time_s"][-1]
        span_s = -before_s[0]
        unit, size = next(
            (unit, size)
            for unit, size, start in (
                ("Days", 86400, 4e5),
                ("Hours", 3600, 7200),
                ("Minutes", 60, 0),
            )
            if span_s >= start
        )
        panels = []
        for label, columns in _PANELS.items():
            series = [
                Series(name, before_s / size, rows[column].astype(float))
                for column, name in columns.items()
                if not np.isnan(rows[column]).all()
            ]
            x_label = f"{unit} before the latest reading" if "ambient_c" in columns else ""
            if series:
                panels.append(Panel(label, series, x_label, x_range=(min(-span_s, -1) / size, 0.0)))
        return chart(title, panels)


@lru_cache(maxsize=32)
def _planned(
    campaign: tuple[str, str] | None, station: tuple[str, str] | None, tests: frozenset[str]
) -> Forecast | str:
    """Return the forecast for the ids in `tests`, or a text that says why there is no forecast.

    `campaign` and `station` each hold the name and the text of a file.
    """
    if not (campaign and station):
        return "this evidence comes from no station."
    try:
        plan = Plan(parse_campaign(campaign[1], campaign[0], standard_names()))
        if not (cases := [case for case in plan.cases if case.id in tests]):
            return "it shows only the tests of a standard."
        return forecast(cases, parse_station(station[1], station[0]))
    except IecbatError as error:
        return str(error)
