"""Reading and judging a log of 1 and of 10 million rows: `python -m benchmarks logs [ROWS]`."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks._measure import measure, target
from pytest_iecbat.config.files import BUNDLED

STEPS = (
    (3600, (-1.0, -1.0), (3.6, 2.5)),
    (5400, (2.5, 2.5), (3.2, 4.2)),
    (3600, (2.5, 0.25), (4.2, 4.2)),
    (7200, (0.0, 0.0), (4.2, 4.18)),
    (18360, (-1.0, -1.0), (4.1, 2.5)),
)
"""IEC 61960 7.2.1 on the bundled cell: each step's seconds, amperes and volts."""


def write(path: Path, rows: int) -> None:
    """Every row belongs to the test, so all of them are read, judged and journaled."""
    total_s, start_s = sum(step[0] for step in STEPS), 0
    with path.open("w") as file:
        file.write("Test Time (s),Step Index,Current (A),Voltage (V),Ambient Temperature (C)\n")
        for number, (seconds, *ranges) in enumerate(STEPS, 1):
            count, line = rows * seconds // total_s, f"%.4f,{number},%.5f,%.7f,20.5\n"
            for at in range(0, count, 10_000):
                share = np.arange(at, min(at + 10_000, count)) / (count - 1)
                lines = [a + share * (b - a) for a, b in ((start_s, start_s + seconds), *ranges)]
                file.writelines(line % tuple(row) for row in np.column_stack(lines).tolist())
            start_s += seconds


def main() -> None:
    fewer = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    costs = {"inspect": [], "judge": []}
    for rows in (fewer, 10 * fewer):
        with tempfile.TemporaryDirectory() as scratch:
            write(log := Path(scratch) / "log.csv", rows)
            test = ("--campaign", BUNDLED / "portable-cell.toml", "--clause=7.2.1", "--sample=A1")
            options = {"inspect": (), "judge": (*test, "--evidence", Path(scratch) / "evidence")}
            for command, found in costs.items():
                found.append(measure("-m", "pytest_iecbat.cli", command, log, *options[command]))
    for command, (small, large) in costs.items():
        ratio = large.cpu_s / small.cpu_s
        seconds = f"{small.cpu_s:.1f} s for {fewer:,} rows, {large.cpu_s:.1f} s for ten times that"
        target(f"{command}, CPU time", f"{seconds}: {ratio:.1f} times", "12 at most", ratio <= 12)
        memory = f"{small.peak_mb:.0f} MB, then {large.peak_mb:.0f} MB"
        target(f"{command}, peak memory", memory, "flat", large.peak_mb < 1.25 * small.peak_mb)
