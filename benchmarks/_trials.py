"""One seeded run of a small campaign among faults, stops and crashes.

What is right is judged from outside the bench: from the simulated cells themselves, from figures of
IEC 61960 that are written down here again, and from the journal's file by plain SQL.
"""

import io
import json
import random
import sqlite3
import tempfile
import tomllib
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import pytest
import tomli_w

from pytest_iecbat.bench.runtime import recorder
from pytest_iecbat.bench.runtime.engine import Engine
from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.simulation.cell import Cell
from pytest_iecbat.simulation.world import World

BREACHES = ("false pass", "false fail", "lost or repeated step", "channel left on", "crash")
SAMPLES = ("A1", "A2", "A3")
# For a cell of 5 Ah: the current (A), the least capacity (Ah), and the air's band (°C).
CLAUSES = {
    "7.2.1": (1.0, 5.0, (15, 25)),
    "7.2.2": (1.0, 1.5, (-22, -18)),
    "7.2.3": (5.0, 3.5, (15, 25)),
}
WEAKNESS = {
    "7.2.1": ("capacity_ah", 4.9, 4.985),
    "7.2.2": ("cold_capacity", 0.2, 0.27),
    "7.2.3": ("high_rate_capacity", 0.6, 0.66),
}
UNSEEN_S = 15 * 60
"""The gap in the temperature record that the documentation lets pass."""
HOUR_S = 3600
LINK_FAULTS = ("late", "short", "garbled", "dropped", "exception")


def draw_fault(chance):
    at_s = chance.uniform(0, 45 * HOUR_S)
    fault = {"after_s": at_s, "for_s": 10 ** chance.uniform(0.5, 4.3)}
    instrument = chance.choice(["cycler", "cycler", "f4t-1"])
    if chance.random() < 0.5:
        kind = chance.choice([*LINK_FAULTS, "reboot"])
        fault["size"] = 0 if kind == "reboot" else chance.choice([0.02, 0.2, 1])
    elif instrument == "cycler":
        kinds = {"current_error": chance.choice([-0.02, 0.02]), "hot": 60, "frozen": 0}
        kind = chance.choice([*kinds, "frozen", "over_range", "open_thermocouple"])
        fault |= {"size": kinds.get(kind, 0), "number": chance.randint(1, len(SAMPLES))}
    else:
        kind = chance.choice(["drift", "stuck", "alarm", "open_thermocouple"])
        fault["size"] = chance.choice([-7, 3, 7]) if kind == "drift" else 0
    return {"instrument": instrument, "kind": kind, **fault}


class Trial:
    def __init__(self, seed):
        self.seed = seed
        chance = random.Random(seed)
        self.faults = [draw_fault(chance) for _ in range(chance.randint(1, 4))]
        self.endings = [
            (chance.choice(["kill", "kill", "stop", "full disk"]), chance.uniform(0, 25 * HOUR_S))
            for _ in range(chance.randint(0, 2))
        ]
        self.downtime_s = 10 ** chance.uniform(0, 3.7)
        self.watchdog = chance.random() < 0.5
        self.weak = {name: chance.choice([None, *CLAUSES]) for name in SAMPLES}
        self.truths = {
            name: {WEAKNESS[clause][0]: chance.uniform(*WEAKNESS[clause][1:])}
            for name, clause in self.weak.items()
            if clause
        }
        self.counts = Counter()
        self.breaches = []
        """Each is a kind and a text."""
        self._lived = defaultdict(list)
        """By sample: from when, to when, the charge drawn (Ah), and the air (°C)."""
        self._dead = False

    def run(self):
        with tempfile.TemporaryDirectory() as folder:
            self._folder = Path(folder)
            self._write_files()
            finished = []
            for ending in [*self.endings, None]:
                self._run_once(ending)
                before, finished = finished, self._entries("result")
                if finished[: len(before)] != before:
                    self._breach("lost or repeated step", "a result has gone from the journal")
            if len({(test, step) for test, step, _ in finished}) < len(finished):
                self._breach("lost or repeated step", "a step has two results")
            self._check_verdicts()
        self.counts.update({"faults": len(self.faults), "steps": len(finished)})
        return self

    def _breach(self, kind, text):
        self.breaches.append((kind, f"seed {self.seed}: {text}"))

    def _write_files(self):
        campaign, station = (
            tomllib.loads((BUNDLED / f"{name}.toml").read_text("utf-8"))
            for name in ("portable-cell", "sim")
        )
        campaign["groups"] = [{"standard": "iec61960", "samples": SAMPLES, "clauses": [*CLAUSES]}]
        campaign["simulation"] = {"capacity_ah": 5.2, "seed": self.seed, "samples": self.truths}
        station["station"]["max_poll_s"] = 300
        station["simulation"] |= {"faults": self.faults, "downtime_s": self.downtime_s}
        station["channels"] = {"ch": {"instrument": "cycler", "count": 3, "chambers": ["chamber1"]}}
        station["chambers"] = {"chamber1": station["chambers"]["chamber1"]}
        station["instruments"] = {n: station["instruments"][n] for n in ("cycler", "f4t-1")}
        station["meters"] = {}
        if not self.watchdog:
            del station["instruments"]["cycler"]["settings"]["registers"]["watchdog_s"]
        for name, data in (("campaign", campaign), ("station", station)):
            (self._folder / f"{name}.toml").write_text(tomli_w.dumps(data), "utf-8")
        (self._folder / "pytest.ini").write_text(
            "[pytest]\niecbat_campaign = campaign.toml\niecbat_station = station.toml\n"
            "iecbat_evidence = evidence\nasyncio_default_fixture_loop_scope = function\n"
            "addopts = --disable-plugin-autoload -p iecbat -p asyncio -p no:cacheprovider\n"
            "    -p no:unraisableexception --assert=plain --tb=no\n"
        )

    def _run_once(self, ending):
        self._dead, self._world, output = False, None, io.StringIO()
        with ExitStack() as stack:
            for patch in self._spies(ending):
                stack.enter_context(patch)
            with redirect_stdout(output), redirect_stderr(output):
                status = pytest.main(["-c", str(self._folder / "pytest.ini"), str(self._folder)])
        said = output.getvalue()
        if status == pytest.ExitCode.INTERNAL_ERROR or not self._world:
            self._breach("crash", said[-2000:])
        elif self._dead != "kill":
            for name, cell in self._world.cells.items():
                if cell.state.drive_a and "NOT CONFIRMED OFF" in said:
                    self.counts["outputs on behind a dead link, and reported"] += 1
                elif cell.state.drive_a:
                    self._breach("channel left on", f"{name} is driven after the run")

    def _spies(self, ending):
        def around(cls, name):
            original = getattr(cls, name)
            return lambda spy: mock.patch.object(cls, name, lambda *a: spy(original, *a))

        @around(World, "__init__")
        def worlds(original, world, *arguments):
            self._world = world
            original(world, *arguments)

        @around(Cell, "advance")
        def physics(original, cell, now_s, air_c):
            state = cell.state
            from_s, soc = state.at_s, state.soc
            original(cell, now_s, air_c)
            if now_s > from_s and self._dead != "kill":
                drawn_ah = (soc - state.soc) * state.capacity_ah if state.drive_a < 0 else 0.0
                self._lived[self._name(cell)].append((from_s, now_s, drawn_ah, air_c))

        @around(Cell, "drive")
        def outputs(original, cell, current_a, *more):
            if current_a and not cell.state.drive_a and not self._dead:
                self._check_journaled(self._name(cell))
            original(cell, current_a, *more)

        @around(Writer, "commit")
        def disk(original, writer, *state):
            if self._dead == "full disk":
                raise EvidenceError("the disk is full.")
            if self._dead != "kill":
                original(writer, *state)

        @around(Engine, "__init__")
        def engines(original, engine, bench, chains, services):
            async def end_it():
                how, after_s = ending
                await bench.rack.clock.sleep(after_s)
                self.counts[how] += 1
                # In real time the journal is committed twice a second, in mid-step too.
                await bench.recorder.durable(now=True)
                self._dead = how != "stop" and how
                if how == "full disk":
                    await bench.recorder.durable(now=True)
                engine.stop("trial", how)

            original(engine, bench, chains, [*services, *([end_it] if ending else [])])

        return worlds, physics, outputs, disk, engines, mock.patch.object(recorder, "COMMIT_S", -1)

    def _name(self, cell):
        return next(name for name, each in self._world.cells.items() if each is cell)

    def _entries(self, kind, sample="%"):
        with closing(sqlite3.connect(self._folder / "evidence" / "journal.sqlite")) as db:
            query = (
                "SELECT test, step, body FROM entries WHERE kind = ? AND test LIKE ? ORDER BY seq"
            )
            return db.execute(query, (kind, f"%/{sample}")).fetchall()

    def _check_journaled(self, sample):
        """When a current begins, the disk holds its request, and a result for all before it."""
        asked, ended = self._entries("step", sample), self._entries("result", sample)
        if [row[:2] for row in asked[:-1]] != [row[:2] for row in ended] or not asked:
            self._breach("lost or repeated step", f"{sample} was driven with no open step on disk")

    def _check_verdicts(self):
        results = json.loads((self._folder / "evidence" / "results.json").read_text("utf-8"))
        for test in results["tests"]:
            sample, clause, verdict = test["sample"], test["clause"], test["verdict"]
            if clause not in CLAUSES:
                continue
            self.counts[verdict] += 1
            weak = self.weak[sample] == clause
            if verdict == "pass" and (why := "it is too weak" if weak else self._flaw(test)):
                self._breach("false pass", f"{clause} {sample}: {why}")
            if verdict == "fail" and not weak:
                self._breach("false fail", f"{clause} {sample}: {test['reason']}")

    def _flaw(self, test):
        """What the sample really went through in its last rest and discharge, against the clause."""
        current_a, least_ah, (low_c, high_c) = CLAUSES[test["clause"]]
        rows = self._entries("result", f"{test['clause']}/{test['sample']}")
        rest, discharge = (json.loads(body) for *_, body in rows[-2:])
        lived = [x for x in self._lived[test["sample"]] if rest["start_s"] < x[1]]
        lived = [x for x in lived if x[1] <= discharge["end_s"] + 1e-3]
        drawn_ah = sum(x[2] for x in lived)
        claimed_ah = next(m["value"] for m in test["measurements"] if m["name"] == "capacity")
        if drawn_ah < 0.997 * least_ah or abs(claimed_ah / drawn_ah - 1) > 0.01:
            return f"it gave {drawn_ah:.4f} Ah, and {claimed_ah:.4f} Ah is claimed"
        true_a = drawn_ah * HOUR_S / sum(x[1] - x[0] for x in lived if x[2])
        if abs(true_a / current_a - 1) > 0.01:
            return f"the current was {true_a:.4f} A"
        if (out_s := sum(x[1] - x[0] for x in lived if not low_c <= x[3] <= high_c)) > UNSEEN_S:
            return f"the air was out of its band for {out_s:.0f} s"
        return None
