"""Writes logs of an ideal cell, whose capacity is what a test says it is."""

import math
from datetime import datetime, timedelta

START = datetime(2025, 3, 17, 8)
HEADER = ("Time (s)", "Step", "Step Time (s)", "Current (A)", "Voltage (V)", "Ambient (C)")


class Schedule:
    """Each call adds a step. The defaults follow IEC 61960 for the bundled 5 Ah portable cell."""

    def __init__(self, every_s=300.0):
        self.rows, self.every_s = [], every_s
        self.now_s, self.step, self.volts, self.ambient_c = 0.0, 0, 3.6, 20.0

    def _add(self, duration_s, amps, volts, every_s=None):
        """`amps` and `volts` go in a line from their first value to their second."""
        self.step += 1
        count = math.ceil(duration_s / (every_s or self.every_s))
        for share in (n / count for n in range(count + 1)):
            values = [round(a + share * (b - a), 6) for a, b in (amps, volts)]
            at_s = round(share * duration_s, 3)
            self.rows.append(
                [round(self.now_s + at_s, 3), self.step, at_s, *values, self.ambient_c]
            )
        self.now_s, self.volts = self.now_s + duration_s, volts[1]
        return self

    def rest(self, hours=2.0, ambient_c=None):
        self.ambient_c = self.ambient_c if ambient_c is None else ambient_c
        return self._add(3600 * hours, (0, 0), (max(self.volts, 3.0),) * 2)

    def discharge(self, capacity_ah=5.1, amps=1.0, to_v=2.5):
        return self._add(3600 * capacity_ah / amps, (-amps, -amps), (4.1, to_v))

    def pulse(self, amps, seconds, volts):
        return self._add(seconds, (-amps, -amps), (volts, volts), 0.5)

    def charge(self, amps=2.5, to_v=4.2, cutoff_a=0.25):
        self._add(5400, (amps, amps), (3.2, to_v))
        return self._add(3600, (amps, cutoff_a), (to_v, to_v))

    def prepare(self, **charge):
        return self.discharge(1.0).rest(0.5).charge(**charge)

    def attempts(self, *capacities_ah):
        """Each discharge also empties the cell for the next charge."""
        self.discharge(1.0)
        for capacity_ah in capacities_ah:
            self.rest(0.5).charge().rest().discharge(capacity_ah)
        return self

    def save(self, path, columns=slice(None)):
        return write(path, [row[columns] for row in (HEADER, *self.rows)])


def write(path, rows, delimiter=",", encoding="utf-8"):
    lines = (row if isinstance(row, str) else delimiter.join(map(str, row)) for row in rows)
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode(encoding))
    return path


def date(seconds, form="%Y-%m-%d %H:%M:%S", start=START):
    return (start + timedelta(seconds=seconds)).strftime(form)


def clock(seconds):
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"
