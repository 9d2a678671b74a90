"""One seeded run of a small campaign among faults, stops and crashes.

What is right is judged from outside the bench: from the simulated cells themselves, from figures of
IEC 61960 that are written down here again, and from the journal's file by plain SQL.
"""

import io
import json
import random
import sqlite3
import sys
import tempfile
import tomllib
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, redirect_stderr, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from unittest import mock

import pytest
import tomli_w

from pytest_iecbat.cli.status import command as status_command
from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.config.station import Fault
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence import recorder
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.operators.prompt_queue import PromptQueue
from pytest_iecbat.runtime.engine import Engine
from pytest_iecbat.runtime.outputs import stop_output
from pytest_iecbat.simulation.cell import Cell
from pytest_iecbat.simulation.world import World

BREACHES = (
    "false pass",
    "false fail",
    "lost or repeated step",
    "channel left on",
    "driven unwatched, or handled while driven",
    "hot sample missed",
    "bench stopped without need",
)
SAMPLES = ("A1", "A2", "A3")
OWN_SAMPLES = ("U1", "U2")
CHANNELS = len(SAMPLES) + len(OWN_SAMPLES)
MAX_POLL_S = 300
LIMIT_C = 70
"""The portable cell's max_temperature_c."""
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
LINK_FAULTS = ("late", "short", "garbled", "dropped", "exception", "driver_error")
KILLED = ("kill", "power cut")
"""After a kill the guardian switches off. A power cut of the PC takes the guardian too."""
ENDINGS = ("kill", "power cut", "power cut", "stop", "full disk")
SOUND_BODIES = {
    "asks in its chamber": """
    async with chamber.holding(Band.around(20, 5)):
        await channel.discharge(0.2, for_s=hours(1))
        await operator.ask("Look at it.", Field("dry", "It is dry"))
        await channel.charge()""",
    "asks between steps": """
    await channel.charge()
    await operator.ask("Look at it.", Field("dry", "It is dry"))
    await channel.rest(at_least=hours(1))""",
    "plots a NaN": """
    await channel.rest(at_least=hours(1))
    record.plot("Curve", "x", "y", curve=([1, 2, 3], [1, float("nan"), 2]))""",
}
_LEFT_RUNNING = """
    await channel.rest(at_least=60)
    task = asyncio.create_task(channel.discharge(0.05))
    await asyncio.sleep(hours(2))"""
FAULTY_BODIES = {
    "leaves a step running": _LEFT_RUNNING,
    "raises beside a step": _LEFT_RUNNING + "\n    raise ValueError('a slip')",
    "takes two steps at once": _LEFT_RUNNING + "\n    await channel.rest(60)",
    "cuts a step short": "\n    await asyncio.wait_for(channel.discharge(0.05), hours(2))",
    "exits": "\n    await channel.charge()\n    raise SystemExit",
    "is cancelled": "\n    await channel.charge()\n    raise asyncio.CancelledError",
}
_TEST = """
@clause("LAB-{sample}", "{name}", samples=["{sample}"])
async def test_{sample}(channel, chamber, operator, record):{body}
"""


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
        fault |= {"size": kinds.get(kind, 0), "number": chance.randint(1, CHANNELS)}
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
            (chance.choice(ENDINGS), chance.uniform(0, 25 * HOUR_S))
            for _ in range(chance.randint(0, 2))
        ]
        self.restarts = [
            chance.choice(["whole", "partial", "partial", "cycler", "f4t-1"]) for _ in self.endings
        ]
        """After each ending: all tests, one sample's only, or with this instrument not yet up."""
        bodies = SOUND_BODIES | FAULTY_BODIES
        self.bodies = {name: chance.choice([*SOUND_BODIES, *bodies]) for name in OWN_SAMPLES}
        self.operator_delay_s = chance.choice([0, 0, 600, 2 * HOUR_S])
        self.runaway_at = chance.randint(6, 12) if chance.random() < 0.25 else None
        """The sample of the prompt with this number goes into thermal runaway while it is open."""
        self._chance = chance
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
        self._prompts = 0

    def run(self):
        with tempfile.TemporaryDirectory() as folder:
            self._folder = Path(folder)
            self._write_files()
            self._finished = []
            for ending, restart in zip(self.endings, self.restarts, strict=False):
                self._run_until_started(ending)
                self.counts[f"restarts: {restart}"] += 1
                if restart == "partial":
                    self._run_until_started(None, "-k", self._chance.choice(SAMPLES + OWN_SAMPLES))
                elif restart != "whole":
                    self._cut_off(restart, self.downtime_s + 10 ** self._chance.uniform(1, 3.6))
            self._run_until_started(None)
            finished = self._finished
            if len({(test, step) for test, step, _ in finished}) < len(finished):
                self._breach("lost or repeated step", "a step has two results")
            if (self._folder / "evidence" / "results.json").exists():
                self._check_verdicts()
            else:
                self._breach("bench stopped without need", "no results were written")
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
        station["station"]["max_poll_s"] = MAX_POLL_S
        station["simulation"] |= {
            "faults": self.faults,
            "downtime_s": self.downtime_s,
            "operator_delay_s": self.operator_delay_s,
        }
        station["channels"] = {
            "ch": {"instrument": "cycler", "count": CHANNELS, "chambers": ["chamber1"]}
        }
        station["chambers"] = {"chamber1": station["chambers"]["chamber1"]}
        station["instruments"] = {n: station["instruments"][n] for n in ("cycler", "f4t-1")}
        station["meters"] = {}
        if not self.watchdog:
            del station["instruments"]["cycler"]["settings"]["registers"]["watchdog_s"]
        for name, data in (("campaign", campaign), ("station", station)):
            (self._folder / f"{name}.toml").write_text(tomli_w.dumps(data), "utf-8")
        bodies = SOUND_BODIES | FAULTY_BODIES
        tests = (_TEST.format(sample=s, name=n, body=bodies[n]) for s, n in self.bodies.items())
        head = "import asyncio\nfrom pytest_iecbat import *\n"
        (self._folder / "test_trial.py").write_text(head + "".join(tests))
        (self._folder / "pytest.ini").write_text(
            "[pytest]\niecbat_campaign = campaign.toml\niecbat_station = station.toml\n"
            "iecbat_evidence = evidence\nasyncio_default_fixture_loop_scope = function\n"
            "addopts = --disable-plugin-autoload -p iecbat -p asyncio -p no:cacheprovider\n"
            "    -p no:unraisableexception --assert=plain --tb=no\n"
        )

    def _add_fault(self, instrument, kind, for_s, **more):
        """From this moment on, in this run and the next."""
        after_s = self._world.clock.now() - self._world.began_s
        fault = {"instrument": instrument, "kind": kind, "after_s": after_s, "for_s": for_s, **more}
        self.faults.append(fault)
        self._world.faults.append(Fault(**fault))
        self._write_files()

    def _cut_off(self, instrument, for_s):
        if self._world:
            self._add_fault(instrument, "dropped", for_s)

    def _run_until_started(self, ending, *arguments):
        """As a service manager would: again, for as long as an instrument cannot be reached."""
        for _ in range(30):
            if "cannot be used" not in self._run_once(ending, arguments):
                return
        self._breach("bench stopped without need", "it never started again")

    def _run_once(self, ending, arguments):
        self._dead, self._world, output = False, None, io.StringIO()
        self._hot_since_s, self._ended, self._outlived = {}, set(), set()
        with ExitStack() as stack:
            for patch in self._spies(ending):
                stack.enter_context(patch)
            with redirect_stdout(output), redirect_stderr(output):
                ini = str(self._folder / "pytest.ini")
                try:
                    status = pytest.main(["-c", ini, str(self._folder), *arguments])
                except Exception as error:
                    print(repr(error))
                    status = pytest.ExitCode.INTERNAL_ERROR
        sys.modules.pop("test_trial", None)
        said = output.getvalue()
        before, self._finished = self._finished, self._entries("result")
        if self._finished[: len(before)] != before:
            self._breach("lost or repeated step", "a result has gone from the journal")
        if self._dead not in KILLED and self._world:
            self._check_ending(status, said)
        elif not self._world:
            self._breach("bench stopped without need", said[-2000:])
        return said

    def _check_ending(self, status, said):
        for violation in self._world.violations():
            self._breach("driven unwatched, or handled while driven", violation)
        explained = self._dead or any(
            words in said for words in ("NOT CONFIRMED OFF", "cannot be used", "unsafe in the sim")
        )
        if status == pytest.ExitCode.INTERNAL_ERROR or (status > 1 and not explained):
            self._breach("bench stopped without need", said[-2000:])
        for name, cell in self._world.cells.items():
            if not cell.driven:
                continue
            if (
                not self._cycler_is_cut_off()
                or "NOT CONFIRMED OFF" not in said
                or not self._status_warns()
            ):
                self._breach("channel left on", f"{name} is driven after the run")
            else:
                self.counts["outputs on behind a dead link, and reported"] += 1

    def _status_warns(self):
        with redirect_stdout(output := io.StringIO()):
            status_command(self._folder / "evidence", as_json=True)
        return any(each["event"] == "danger" for each in json.loads(output.getvalue())["alarms"])

    def _cycler_is_cut_off(self):
        return any(self._world.fault(("cycler", 1), kind) for kind in (*LINK_FAULTS, "reboot"))

    def _check_ended_tests(self):
        """Two looks in a row, since a link that has just come back is tried within seconds."""
        driven = {sample for sample in self._ended if self._world.cells[sample].driven}
        driven = set() if self._cycler_is_cut_off() else driven
        for sample in driven & self._outlived:
            self._ended.remove(sample)
            self._breach("channel left on", f"{sample} is driven after its test has ended")
        self._outlived = driven

    def _check_hot_samples(self):
        """A sensor that shows a sample above its limit must soon end every current in the chamber."""
        world, now_s = self._world, self._world.clock.now()
        cut_off = self._cycler_is_cut_off()
        for number in range(1, CHANNELS + 1):
            port = ("cycler", number)
            hot, sample = world.fault(port, "hot"), world.sample_at(port)
            blind = cut_off or any(world.fault(port, k) for k in ("frozen", "open_thermocouple"))
            if not (hot and sample in self._tested) or blind:
                self._hot_since_s.pop(number, None)
            elif (
                world.cell(sample).state.temperature_c + hot.size > LIMIT_C + 1
                and now_s - self._hot_since_s.setdefault(number, now_s) > 3 * MAX_POLL_S
            ):
                self._tested.discard(sample)
                self.counts["hot samples"] += 1
                if not any("°C" in json.loads(body)["why"] for *_, body in self._entries("trip")):
                    self._breach("hot sample missed", f"{sample} is hot, and nothing has tripped")

    def _spies(self, ending):
        def around(cls, name):
            original = getattr(cls, name)
            return lambda spy: mock.patch.object(
                cls, name, lambda *a, **k: spy(partial(original, **k), *a)
            )

        @around(World, "__init__")
        def worlds(original, world, *arguments):
            self._world = world
            original(world, *arguments)

        @around(Cell, "advance")
        def physics(original, cell, now_s, air_c):
            state = cell.state
            from_s, soc = state.at_s, state.soc
            original(cell, now_s, air_c)
            if now_s > from_s and self._dead not in KILLED:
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
            if self._dead not in KILLED:
                original(writer, *state)

        @around(Writer, "append")
        def verdicts(original, writer, at_s, kind, body, *more):
            if kind == "outcome" and (sample := more[0].test.rpartition("/")[2]) in OWN_SAMPLES:
                self._ended.add(sample)
            original(writer, at_s, kind, body, *more)

        @around(PromptQueue, "ask")
        def prompts(original, prompt_queue, prompt, *more):
            self._prompts += 1
            ports = [("cycler", number) for number in range(1, CHANNELS + 1)]
            wired = [port for port in ports if self._world.sample_at(port) == prompt.sample]
            if wired and self.runaway_at and self._prompts >= self.runaway_at:
                self.runaway_at = None
                self.counts["runaways during a prompt"] += 1
                for kind, size in (("hot", 380), ("empty_holder", 0)):
                    self._add_fault("cycler", kind, 3 * HOUR_S, size=size, number=wired[0][1])
            return original(prompt_queue, prompt, *more)

        @around(Engine, "__init__")
        def engines(original, engine, bench, chains, services):
            async def end_it():
                how, after_s = ending
                await bench.pool.clock.sleep(after_s)
                self.counts[how] += 1
                # In real time the journal is committed twice a second, in mid-step too.
                await bench.recorder.durable(now=True)
                if how == "kill":
                    self._act_as_guardian(bench)
                    await bench.recorder.durable(now=True)
                if how in KILLED:
                    self._check_ending_of_killed_run()
                self._dead = how
                if how == "full disk":
                    await bench.recorder.durable(now=True)
                engine.stop("trial", how)

            async def look():
                while not self._dead:
                    await bench.pool.clock.sleep(MAX_POLL_S)
                    if self._hot_since_s:
                        await bench.recorder.durable(now=True)
                    self._check_hot_samples()
                    self._check_ended_tests()

            self._tested = {
                itineraries[0].sample
                for itineraries in chains
                if any(v.bookings for v in itineraries)
            }
            original(engine, bench, chains, [*services, look, *([end_it] if ending else [])])

        every_step = mock.patch.object(recorder, "COMMIT_S", -1)
        return worlds, physics, outputs, disk, verdicts, prompts, engines, every_step

    def _act_as_guardian(self, bench):
        """The guardian needs a real clock, so this does its work: off with what the run listed."""
        for port in bench.outputs.may_be_on:
            with suppress(Exception):
                stop_output(bench.pool.driver(port.instrument), port.number)

    def _check_ending_of_killed_run(self):
        for violation in self._world.violations():
            self._breach("driven unwatched, or handled while driven", violation)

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
            if self.bodies.get(sample) in FAULTY_BODIES:
                self.counts["errors in test bodies"] += 1
                if verdict in ("pass", "fail"):
                    self._breach(f"false {verdict}", f"{sample} {self.bodies[sample]}")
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
