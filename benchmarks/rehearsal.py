"""The full IEC 61960 example on `sim`, its replay, its accuracy, and what an idle plugin costs."""

import json
import shutil
import statistics
import tempfile
from pathlib import Path

from benchmarks._measure import campaign, measure, target
from pytest_iecbat.config.files import BUNDLED

EXAMPLE = BUNDLED / "portable-cell.toml"


def results(folder: Path) -> dict:
    return json.loads((folder / "evidence" / "results.json").read_text("utf-8"))


def capacities(folder: Path) -> dict[tuple[str, str], float]:
    tests = results(folder)["tests"]
    return {
        (t["id"], m["name"]): m["value"]
        for t in tests
        for m in t["measurements"]
        if m["unit"] == "Ah"
    }


def speed(folder: Path) -> None:
    live = campaign(folder, EXAMPLE, "sim")
    bench_s = results(folder)["elapsed_s"]
    print(f"{bench_s / 86400:.0f} days of bench time in {live.seconds:.1f} s")
    ratio = bench_s / live.seconds
    target("Faster than the bench", f"{ratio:,.0f} times", "500,000", ratio >= 5e5)
    target("Peak memory", f"{live.peak_mb:.0f} MB", "300 MB", live.peak_mb < 300)
    shutil.rmtree(folder / "evidence" / "allure-results")
    share = campaign(folder, EXAMPLE, "sim", "--iecbat-replay").seconds / live.seconds
    target("Replay", f"{share:.2f} of the run", "under 1/3", share < 1 / 3)


def accuracy(coarse: Path, fine: Path) -> None:
    """One sample of each group, through all its tests, polled every second."""
    fine.mkdir()
    station = (BUNDLED / "sim.toml").read_text("utf-8").replace("max_poll_s = 900", "")
    (fine / "station.toml").write_text(station, "utf-8")
    campaign(fine, EXAMPLE, "station.toml", "-k", "A1 or B1 or C1 or D1")
    found, exact = capacities(coarse), capacities(fine)
    worst = max(abs(found[key] / value - 1) for key, value in exact.items())
    what = f"Largest difference from polling every second, of {len(exact)} capacities"
    target(what, f"{worst:.3%}", "0.1 %", worst <= 0.001)


def idle_cost(folder: Path) -> None:
    folder.mkdir()
    (folder / "test_plain.py").write_text("def test_sum():\n    assert 1 + 1 == 2\n")
    pytest = (
        "-m",
        "pytest",
        "-q",
        "-W",
        "ignore",
        "-o",
        "asyncio_default_fixture_loop_scope=function",
    )
    for what, off in (
        ("this plugin", ["iecbat"]),
        ("it and the two that it installs", ["iecbat", "allure_pytest", "asyncio"]),
    ):
        without = [f"-pno:{name}" for name in off]
        ratios = [
            measure(*pytest, cwd=folder).cpu_s / measure(*pytest, *without, cwd=folder).cpu_s
            for _ in range(21)
        ]
        slower = statistics.median(ratios) - 1
        target(f"An unrelated one-test run, with {what}", f"{slower:+.1%}", "5 %", slower <= 0.05)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        speed(Path(scratch, "coarse"))
        idle_cost(Path(scratch, "idle"))
        accuracy(Path(scratch, "coarse"), Path(scratch, "fine"))
