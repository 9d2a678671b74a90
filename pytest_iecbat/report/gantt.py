"""Draws a forecast as a Gantt chart, in SVG and in plain text."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby
from string import ascii_lowercase

from pytest_iecbat.report.chart import ticks
from pytest_iecbat.scheduling.timetable import Bar, Forecast
from pytest_iecbat.units import days, hours

_WIDTH, _LEFT, _RIGHT, _TOP, _ROW = 960, 130, 20, 56, 18
_CLAUSES = ("#1f5fa8", "#c2571a", "#2e7d4f", "#7b4fa3", "#8a6d00", "#0f7b85", "#a3355f", "#555")
_COLD, _MILD, _HOT = "#1f5fa8", "#6b7280", "#b3261e"


def gantt(forecast: Forecast, title: str, now_s: float | None = None) -> str:
    """`now_s`, from the start, draws a line."""
    span_s = max(forecast.duration_s, now_s or 0.0, 1.0)
    unit_s, unit = (days(1), "Days") if span_s > days(3) else (hours(1), "Hours")
    chambers, channels = _rows(forecast.chambers), _rows(forecast.channels)
    clauses = dict.fromkeys(bar.label for bar in forecast.channels)
    colours = {clause: _CLAUSES[n % len(_CLAUSES)] for n, clause in enumerate(clauses)}
    bottom = _TOP + _ROW * (len(chambers) + len(channels) + 1)

    def across(at_s: float) -> float:
        return _LEFT + at_s / span_s * (_WIDTH - _LEFT - _RIGHT)

    parts = [_text(8, 20, title, 'font-size="14" font-weight="bold"'), _text(8, _TOP - 8, unit)]
    for tick in ticks(0, span_s / unit_s, 14):
        if tick * unit_s <= span_s:
            x = across(tick * unit_s)
            parts.append(f'<path d="M{x:.1f} {_TOP - 4}V{bottom}" stroke="#ddd"/>')
            parts.append(_text(x, _TOP - 8, f"{tick:g}", 'text-anchor="middle"'))
    for number, (name, bars) in enumerate([*chambers, *channels]):
        y = _TOP + _ROW * number
        parts.append(_text(8, y + 12, name[:18]))
        for bar in bars:
            colour = colours[bar.label] if bar.sample else _warmth(bar.label)
            parts.extend(_bar(bar, across(bar.start_s), across(bar.end_s), y, colour))
    parts.append(_text(8, bottom - 6, "operator"))
    for calls in forecast.attendances():
        tip = escape(", ".join(dict.fromkeys(call.what for call in calls)))
        at = f'cx="{across(calls[0].at_s):.1f}" cy="{bottom - 9}"'
        parts.append(f'<circle {at} r="4" fill="#222"><title>{tip}</title></circle>')
    if now_s is not None:
        parts.append(f'<path d="M{across(now_s):.1f} {_TOP - 4}V{bottom}" stroke="#c62828"/>')
    keys = "".join(f'<tspan dx="10" fill="{c}">■</tspan> {escape(t)}' for t, c in colours.items())
    parts.append(f'<text x="{_LEFT - 10}" y="{bottom + 18}">{keys}</text>')
    size = f'width="{_WIDTH}" height="{bottom + 28}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 28}" {size} '
        'role="img" font-family="DejaVu Sans, Arial, sans-serif" font-size="11" fill="#222">'
        f'<rect {size} fill="#fff"/>{"".join(parts)}</svg>'
    )


def text_gantt(forecast: Forecast, columns: int = 60) -> Iterator[str]:
    """A line for each chamber and channel, and a key to their letters."""
    every = [*forecast.chambers, *forecast.channels]
    labels = dict.fromkeys(bar.label for bar in every)
    signs = ascii_lowercase + ascii_lowercase.upper()
    letters = {label: signs[n % len(signs)] for n, label in enumerate(labels)}
    width = max((len(bar.row) for bar in every), default=0)
    for name, bars in [*_rows(forecast.chambers), *_rows(forecast.channels)]:
        cells = ["."] * columns
        # Short bars are drawn last, so that each shows in one column at least.
        for bar in sorted(bars, key=lambda bar: bar.start_s - bar.end_s):
            first = min(int(columns * bar.start_s / forecast.duration_s), columns - 1)
            last = min(max(round(columns * bar.end_s / forecast.duration_s), first + 1), columns)
            cells[first:last] = letters[bar.label] * (last - first)
        samples = " ".join(dict.fromkeys(bar.sample for bar in bars))
        yield f"{name:<{width}} |{''.join(cells)}| {samples}".rstrip()
    yield ", ".join(f"{letter}: {label}" for label, letter in letters.items())


def _rows(bars: Sequence[Bar]) -> list[tuple[str, list[Bar]]]:
    """Samples that share a shelf get as many rows as they need."""
    rows = []
    for name, same in groupby(bars, lambda bar: bar.row):
        lanes: list[list[Bar]] = []
        for bar in same:
            lane = next((each for each in lanes if each[-1].end_s <= bar.start_s + 1.0), None)
            if lane is None:
                lanes.append(lane := [])
            lane.append(bar)
        rows += [(name, lane) for lane in lanes]
    return rows


def _bar(bar: Bar, left: float, right: float, y: int, colour: str) -> Iterator[str]:
    words = f"{bar.sample} {bar.label}".strip()
    box = f'x="{left:.1f}" y="{y + 1}" width="{max(right - left - 0.5, 1):.1f}" height="{_ROW - 3}"'
    yield f'<rect {box} fill="{colour}"><title>{escape(words)}</title></rect>'
    if right - left > 7 * len(words) + 4:
        yield _text(left + 3, y + 12, words, 'fill="#fff"')


def _warmth(setpoint: str) -> str:
    setpoint_c = float(setpoint.split()[0])
    return _COLD if setpoint_c < 10 else _HOT if setpoint_c > 35 else _MILD


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>'
