"""A campaign's status in words, and as a table for a terminal."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from rich.table import Table
from rich.text import Text

from pytest_iecbat.operators.status import SampleStatus, Status

COLOURS = {"pass": "green", "fail": "red", "invalid": "red", "not_applicable": "dim"}
_STATES = {"operator": "bold yellow", "waiting": "cyan", "idle": "dim", "done": "dim"}
_READINGS = (("voltage_v", "{:.3f} V"), ("current_a", "{:+.3f} A"), ("ambient_c", "{:.1f} °C"))


def show_counts(counts: Counter[str]) -> str:
    return ", ".join(f"{n} {verdict.replace('_', ' ')}" for verdict, n in counts.items())


def show_reading(sample: SampleStatus) -> str:
    found = ((sample.reading.get(name), form) for name, form in _READINGS)
    shown = "  ".join(form.format(value) for value, form in found if value is not None)
    return f"was {shown}" if shown and sample.state == "idle" else shown


def show_air(samples: Sequence[SampleStatus]) -> str:
    """A chamber's temperature, from the running samples in it."""
    seen = [
        s.reading for s in samples if s.state != "idle" and s.reading.get("ambient_c") is not None
    ]
    latest = max(seen, key=lambda reading: reading["time_s"] or 0.0, default=None)
    return f"{latest['ambient_c']:.1f} °C" if latest else ""


def show_position(sample: SampleStatus) -> str:
    return f"{sample.chamber} {sample.channel or 'shelf'}" if sample.chamber else ""


def show_step(sample: SampleStatus) -> str:
    if sample.state == "done":
        return show_counts(Counter(sample.verdicts.values()))
    step = f"Cycle {sample.cycle}: {sample.step}" if sample.cycle else sample.step
    if sample.state == "idle":
        return f"Halted at: {step}" if step else "Not started"
    if sample.state == "operator":
        return f"Operator: {sample.step}"
    return sample.step if sample.state == "waiting" else step


def show_local(epoch_s: float | None) -> str:
    """In the time zone of the person who reads it."""
    return datetime.fromtimestamp(epoch_s).strftime("%Y-%m-%d %H:%M") if epoch_s else ""


def show_end(sample: SampleStatus) -> str:
    if not sample.expected_end_s:
        return ""
    return f"{'' if sample.state == 'running' else '≥ '}{show_local(sample.expected_end_s)[5:]}"


def show_run(status: Status) -> str:
    if status.alive:
        end = show_local(status.expected_end_s)
        return "A run is alive" + (f", expected to end {end}" if end else "")
    return f"No run is alive. Last record {show_local(status.now_s)}"


def bar(share: float, width: int) -> Text:
    full = int(share * width)
    return Text.assemble(("━" * full, "green"), ("─" * (width - full), "dim"), f" {share:4.0%}")


def sample_table(samples: Sequence[SampleStatus], width: int, *, wrap: bool = False) -> Table:
    """A narrow terminal gets fewer columns. With `wrap`, no step is cut short."""
    rows = [
        {
            "Sample": Text(sample.sample, "bold"),
            "Test": Text(sample.title if width >= 160 else sample.title.partition(" ")[0]),
            "Position": Text(show_position(sample)),
            "Step": Text(show_step(sample), _STATES.get(sample.state, "")),
            "Reading": Text(show_reading(sample)),
            "Progress": bar(sample.progress, 8 if width >= 120 else 0),
            "Ends": Text(show_end(sample)),
        }
        for sample in samples
    ]
    left_out = () if width >= 110 else ("Position",) if wrap else ("Position", "Ends")
    names = [n for n in (rows[0] if rows else ()) if n not in left_out and any(r[n] for r in rows)]
    table = Table(box=None, pad_edge=False, header_style="dim", padding=(0, 2, 0, 0))
    sizes = {name: max(len(name), *(row[name].cell_len for row in rows)) for name in names}
    spare = width - sum(size + 2 for name, size in sizes.items() if name != "Step")
    for name in names:
        most = max(spare - 2, 12) if name == "Step" else None
        table.add_column(name, no_wrap=not (wrap and most), max_width=most, overflow="ellipsis")
    for row in rows:
        table.add_row(*(row[name] for name in names))
    return table
