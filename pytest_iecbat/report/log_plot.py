"""Plots a whole cycler log."""

from pytest_iecbat.logs.log import Log, as_readings
from pytest_iecbat.report.chart import Panel, Series, chart
from pytest_iecbat.report.plots import thinned


def log_plot(log: Log) -> str:
    """As SVG."""
    rows = thinned(map(as_readings, log.rows.chunks()))
    time_h = rows["time_s"] / 3600

    def series(name: str, label: str = "") -> Series:
        return Series(label, time_h, rows[name].astype(float))

    probes = [role for role in ("ambient", "surface") if role in log.layout.columns]
    temperatures = [series(f"{role}_c", role) for role in probes]
    panels = [
        Panel("Voltage / V", [series("voltage_v")]),
        *([Panel("Temperature / °C", temperatures)] if probes else []),
        Panel("Current / A (positive charges)", [series("current_a")], "Time / h"),
    ]
    return chart(log.path.name + (" (simulated)" if log.simulated else ""), panels)
