"""One evidence folder as the page sees it."""

from pathlib import Path

import numpy as np

from pytest_iecbat.bench.status import Board, SampleStatus, Status
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.readings import unpack
from pytest_iecbat.report.chart import Panel, Series, chart
from pytest_iecbat.report.plots import thinned

_RECENT_CHUNKS = 48
"""Of a test's readings: about a day's, at one a second."""
_PANELS = {
    "Voltage / V": {"voltage_v": ""},
    "Current / A (positive charges)": {"current_a": ""},
    "Temperature / °C": {"ambient_c": "ambient", "surface_c": "sample surface"},
}


class Folder:
    """It holds the journal open only while it reads, so a folder may come and go."""

    def __init__(self, path: Path):
        self.path = path

    def status(self) -> Status:
        with Journal(self.path) as journal:
            return Board(journal).read()

    def plot(self, sample: SampleStatus, simulated: bool) -> str:
        """The latest readings of the test in hand."""
        query = """SELECT data FROM (SELECT 0 AS late, 0 AS step, seq AS place, data FROM entries
                WHERE seq IN (SELECT seq FROM entries WHERE kind = 'readings' AND test = ?1
                ORDER BY attempt DESC, step DESC, seq DESC LIMIT ?2)
            UNION ALL SELECT 1, step, position, data FROM tail WHERE test = ?1)
            ORDER BY late, step, place"""
        with Journal(self.path) as journal:
            found = journal.db.execute(query, (sample.test, _RECENT_CHUNKS))
            rows = thinned(unpack(data) for (data,) in found)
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
