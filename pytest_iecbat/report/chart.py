"""Draws line charts as SVG.

Matplotlib would take longer over a campaign's hundred plots than the rest of a replay does, and
would hold the interpreter while the bench thread has channels to poll.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_WIDTH, _LEFT, _RIGHT, _TITLE, _PLOT, _ABOVE, _BELOW = 860, 64, 20, 28, 130, 24, 20
_COLOURS = ("#1f5fa8", "#c2571a", "#2e7d4f", "#7b4fa3", "#8a6d00", "#555555")


@dataclass(frozen=True)
class Series:
    label: str
    x: Array
    y: Array
    """NaN breaks the line."""


@dataclass(frozen=True)
class Zone:
    """A shaded range of y, such as a temperature band."""

    x_from: float
    x_to: float
    low: float
    high: float


@dataclass(frozen=True)
class Panel:
    y_label: str
    series: Sequence[Series]
    x_label: str = ""
    zones: Sequence[Zone] = ()
    zone_label: str = ""
    limit: tuple[str, float] | None = None
    x_range: tuple[float, float] | None = None
    height: int = _PLOT


def chart(title: str, panels: Sequence[Panel]) -> str:
    parts, top = [_text(_LEFT, 19, title, 'font-size="14" font-weight="bold"')], _TITLE
    for panel in panels:
        parts.extend(_panel(panel, top + _ABOVE))
        top += _ABOVE + panel.height + _BELOW + (18 if panel.x_label else 0)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {top}" width="{_WIDTH}" '
        f'height="{top}" font-family="DejaVu Sans, Arial, sans-serif" font-size="12" fill="#222">'
        f'<rect width="{_WIDTH}" height="{top}" fill="#fff"/>{"".join(parts)}</svg>'
    )


def ticks(low: float, high: float, most: int) -> list[float]:
    """Round values that cover low to high."""
    if high - low <= 1e-9 * max(abs(low), 1.0):
        low, high = low - 0.5, high + 0.5
    decade = 10 ** math.floor(math.log10((high - low) / most))
    step = next(decade * n for n in (1, 2, 5, 10, 20) if decade * n * most >= high - low)
    return [step * n for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _panel(panel: Panel, top: int) -> Iterator[str]:
    marks = [edge for zone in panel.zones for edge in (zone.low, zone.high)]
    marks += [panel.limit[1]] if panel.limit else []
    xs = np.concatenate([np.empty(0), *(series.x for series in panel.series)])
    ys = np.concatenate([np.array(marks), *(series.y for series in panel.series)])
    if not len(xs) or np.isnan(ys).all():
        return
    x_low, x_high = panel.x_range or (min(0.0, xs.min()), xs.max())
    x_high = x_high if x_high > x_low else x_low + 1
    pad = 0.02 * (np.nanmax(ys) - np.nanmin(ys))
    y_ticks = ticks(np.nanmin(ys) - pad, np.nanmax(ys) + pad, panel.height // 30)
    right, bottom = _WIDTH - _RIGHT, top + panel.height

    def across(x: Array | float) -> Array | float:
        return _LEFT + (x - x_low) / (x_high - x_low) * (right - _LEFT)

    def down(y: Array | float) -> Array | float:
        return bottom - (y - y_ticks[0]) / (y_ticks[-1] - y_ticks[0]) * panel.height

    for zone in panel.zones:
        x, y = across(zone.x_from), down(zone.high)
        size = f'width="{across(zone.x_to) - x:.1f}" height="{down(zone.low) - y:.1f}"'
        yield f'<rect x="{x:.1f}" y="{y:.1f}" {size} fill="#dcefdc"/>'
    for tick in y_ticks:
        yield f'<path d="M{_LEFT} {down(tick):.1f}H{right}" stroke="#ddd"/>'
        yield _text(_LEFT - 6, down(tick) + 4, f"{tick:.6g}", 'text-anchor="end"')
    for tick in ticks(x_low, x_high, 10):
        if x_low <= tick <= x_high:
            yield f'<path d="M{across(tick):.1f} {top}V{bottom}" stroke="#eee"/>'
            yield _text(across(tick), bottom + 15, f"{tick:.6g}", 'text-anchor="middle"')
    yield f'<path d="M{_LEFT} {top}V{bottom}H{right}" fill="none" stroke="#666"/>'
    yield _text(_LEFT, top - 7, panel.y_label, 'font-weight="bold"')
    yield _text((_LEFT + right) / 2, bottom + 32, panel.x_label, 'text-anchor="middle"')

    legend = [(panel.zone_label, "#8fc98f")] if panel.zones else []
    for index, series in enumerate(panel.series):
        colour = _COLOURS[index % len(_COLOURS)]
        legend.append((series.label, colour))
        line = _line(np.asarray(across(series.x)), np.asarray(down(series.y)))
        style = f'stroke="{colour}" stroke-width="1.5" stroke-linejoin="round"'
        yield f'<path d="{line}" fill="none" {style} stroke-linecap="round"/>'
    if panel.limit:
        legend.append((panel.limit[0], "#c62828"))
        dashed = 'stroke="#c62828" stroke-dasharray="6 4"'
        yield f'<path d="M{_LEFT} {down(panel.limit[1]):.1f}H{right}" {dashed}/>'
    keys = "".join(f'<tspan dx="12" fill="{c}">■</tspan> {escape(t)}' for t, c in legend if t)
    yield f'<text x="{right}" y="{top - 7}" text-anchor="end">{keys}</text>'


def _line(xs: Array, ys: Array) -> str:
    pieces, drawing = [], False
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        if not math.isnan(y):
            pieces.append(f"L{x:.1f} {y:.1f}" if drawing else f"M{x:.1f} {y:.1f}h0")
        drawing = not math.isnan(y)
    return "".join(pieces)


def _text(x: Array | float, y: Array | float, text: str, style: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>'
