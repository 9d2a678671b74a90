"""50 and 500 channels at 1 Hz in real time, over loopback sockets to emulators in another process.

Each sample runs two discharges whose ends are staggered, so results and plots are written throughout.
Further channels pass a limit one after another, and one further instrument hangs for a minute.
Give other sizes as `python -m benchmarks realtime SECONDS CHANNELS...`.
"""

import math
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import tomli_w

from benchmarks._measure import target
from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.drivers.links import words_float
from pytest_iecbat.drivers.modbus_link import PymodbusLink
from pytest_iecbat.evidence.journal import Journal

PER_CYCLER = 32
BREACHES = 8
LEAD_S = 45
"""From the start of the simulation to the first breach. Every channel is running by then."""
_TESTS = """
from pytest_iecbat import Band, clause

LOAD = [f"S{{n}}" for n in range({channels})]

def first_s(sample):
    return 20 + int(sample.id[1:]) * ({seconds} - 40) // {channels}

async def discharge(channel, chamber, amps, seconds):
    async with chamber.holding(Band(15, 25)):
        await channel.discharge(amps, for_s=seconds)

@clause("L1", "First part", samples=LOAD, in_order=False)
async def test_first(sample, channel, chamber):
    await discharge(channel, chamber, 1.0, first_s(sample))

@clause("L2", "Second part", samples=LOAD)
async def test_second(sample, channel, chamber):
    await discharge(channel, chamber, 1.0, {seconds} - first_s(sample))

@clause("B", "Passes a limit", samples=[f"B{{n}}" for n in range({breaches})])
async def test_breach(channel, chamber):
    await discharge(channel, chamber, 3.0, {seconds})

@clause("H", "Its instrument hangs", samples=["H1", "H2"])
async def test_hang(channel, chamber):
    await discharge(channel, chamber, 6.0, {seconds})
"""


def write_bench(folder: Path, channels: int, seconds: int) -> tuple[str, list[float]]:
    """Returns the address of the cycler whose channels pass a limit, and when each does."""
    sim = tomllib.loads((BUNDLED / "sim.toml").read_text("utf-8"))
    cycler = sim["instruments"]["cycler"]
    # With no trip level of its own, a channel goes off only when the bench tells it to.
    for name in ("max_voltage_v", "min_voltage_v", "max_temperature_c", "watchdog_s"):
        del cycler["settings"]["registers"][name]
    rows = {f"c{n}-": (min(PER_CYCLER, channels - n), 2) for n in range(0, channels, PER_CYCLER)}
    rows |= {"breach": (BREACHES, 4), "hang": (2, 8)}
    with ExitStack() as stack:
        free = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in [*rows, "f4t"]]
        addresses = [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in free]
    instruments = {"f4t": sim["instruments"]["f4t-1"] | {"address": addresses.pop()}}
    for name, (_, top_a) in rows.items():
        # The range makes each kind of sample take the cycler that is meant for it.
        amps = {"quantity": "current_a", "range": top_a, "percent_of_range": 0.3}
        accuracy = [each for each in cycler["accuracy"] if each["quantity"] != "current_a"]
        instruments[name] = cycler | {"address": addresses.pop(), "accuracy": [*accuracy, amps]}
    due_s = [LEAD_S + 4.13 * n for n in range(BREACHES)]
    faults = [
        {"instrument": "breach", "kind": "over_range", "number": n + 1, "after_s": after_s}
        for n, after_s in enumerate(due_s)
    ]
    faults.append({"instrument": "hang", "kind": "late", "after_s": LEAD_S, "for_s": 60})
    station = {
        "station": {"name": "load", "reservations": "reservations.sqlite"},
        "simulation": {"link": "external", "faults": faults},
        "instruments": instruments,
        "chambers": {"room": {"instrument": "f4t", "min_c": 0, "max_c": 40}},
        "channels": {
            n: {"instrument": n, "count": c, "chambers": ["room"]} for n, (c, _) in rows.items()
        },
    }
    campaign = tomllib.loads((BUNDLED / "portable-cell.toml").read_text("utf-8"))
    campaign["campaign"]["standards"] = []
    (folder / "station.toml").write_text(tomli_w.dumps(station), "utf-8")
    (folder / "campaign.toml").write_text(tomli_w.dumps(campaign), "utf-8")
    (folder / "test_load.py").write_text(
        _TESTS.format(channels=channels, seconds=seconds, breaches=BREACHES)
    )
    (folder / "pytest.ini").write_text(
        "[pytest]\niecbat_campaign = campaign.toml\niecbat_station = station.toml\n"
        "iecbat_evidence = evidence\nasyncio_default_fixture_loop_scope = function\n"
    )
    return instruments["breach"]["address"], due_s


def switch_off_s(address: str, began: float, due_s: list[float]) -> list[float]:
    """From each breach to its output going off, as a client of our own sees them."""
    link, found = PymodbusLink(address, 2.0), []
    for index, after_s in enumerate(due_s):
        time.sleep(max(0.0, began + after_s - 1.5 - time.monotonic()))
        seen, was_on = math.inf, False
        while time.monotonic() < began + after_s + 20:
            words, now = link.read_registers(32 * index, 7), time.monotonic()
            seen = min(seen, now) if words_float(words[:2], "high-first") > 100 else seen
            if not words[6]:
                break
            was_on = True
            time.sleep(0.005)
        found.append(max(0.0, time.monotonic() - seen) if was_on else math.inf)
    link.close()
    return found


def lateness(evidence: Path) -> tuple[np.ndarray, int, int]:
    """Of each poll after its due time; the polls lost; and the steps that ended as they should."""
    late, lost, done = [], 0, 0
    with Journal(evidence) as journal:
        for entry in journal.entries("result"):
            if "/L" in entry.key.test and entry.key.step == 2:
                rows = np.concatenate(list(journal.readings(entry.key)))
                # The first reading with current starts the beat, and the last is timed to the end.
                times = rows["time_s"][rows["current_a"] < -0.5][:-1]
                late.append(times - times[:1] - np.arange(len(times)))
                lost += int(np.isnan(rows["voltage_v"]).sum() + (np.diff(times) > 1.9).sum())
                done += entry.body["ended"] == "done"
    return np.concatenate(late), lost, done


def run(folder: Path, channels: int, seconds: int) -> None:
    address, due_s = write_bench(folder, channels, seconds)
    python = [sys.executable, "-m"]
    simulate = [*python, "pytest_iecbat.cli", "simulate", "station.toml"]
    with subprocess.Popen(simulate, cwd=folder, stdout=subprocess.PIPE, text=True) as emulators:
        try:
            assert emulators.stdout and any(line.startswith("Ready") for line in emulators.stdout)
            began = time.monotonic()
            with (folder / "pytest.log").open("w") as log:
                bench = psutil.Popen(
                    [*python, "pytest"], cwd=folder, stdout=log, stdin=subprocess.DEVNULL
                )
            time.sleep(LEAD_S - 5)
            processes = [bench, *bench.children()]
            since, spent_s = time.monotonic(), sum(sum(p.cpu_times()[:2]) for p in processes)
            off_s = switch_off_s(address, began, due_s)
            time.sleep(max(0.0, began + seconds - time.monotonic()))
            cores = (sum(sum(p.cpu_times()[:2]) for p in processes) - spent_s) / (
                time.monotonic() - since
            )
            memory_mb = bench.memory_info().rss / 1e6
            bench.wait()
        finally:
            emulators.terminate()
    late, lost, done = lateness(folder / "evidence")
    p99, worst = 1000 * np.quantile(late, [0.99, 1.0])
    print(f"{channels} channels for {seconds} s: {len(late):,} polls, {memory_mb:.0f} MB")
    target(
        "  99 % of polls within", f"{p99:.0f} ms, the latest {worst:.0f} ms", "100 ms", p99 <= 100
    )
    whole = f"{lost}, with {done} of {2 * channels} steps unbroken"
    target("  Polls lost", whole, "none", not lost and done == 2 * channels)
    with Journal(folder / "evidence") as journal:
        mistimed = sum("it lasted" in each.body["reason"] for each in journal.entries("outcome"))
    print(f"  Timed steps that ended too late for their tolerance, and so are invalid: {mistimed}")
    target("  CPU of pytest and its guardian", f"{cores:.2f} cores", "under 1", cores < 1)
    target(
        f"  Slowest of {BREACHES} switch-offs", f"{max(off_s):.3f} s", "1.1 s", max(off_s) <= 1.1
    )


def main() -> None:
    seconds, *sizes = [int(each) for each in sys.argv[1:]] or [300, 50, 500]
    for channels in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            run(Path(scratch), channels, seconds)
