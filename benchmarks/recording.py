"""Recording readings, beside OpenHTF; and reporting on a record of 90 days at 1 Hz."""

import tempfile
import time
from pathlib import Path

from benchmarks._measure import call, campaign, measure, target
from pytest_iecbat.config.files import BUNDLED

MILLION = 1_000_000
_PER_COMMIT = 5_000
"""Ten seconds of 500 channels. A run commits by the clock, twice a second, which here is rarer."""


def row(n: int) -> tuple[float, float, float, float, float]:
    return 1.8e9 + n, 4.2 - n % 18000 * 1e-4, -1.0 + n % 7 * 1e-5, 20.0 + n % 11 * 0.01, 21.5


def ours(folder: str, count: int) -> None:
    from pytest_iecbat.evidence.journal import Key
    from pytest_iecbat.evidence.writer import Writer

    started = time.perf_counter()
    with Writer(Path(folder), sync=True) as writer:
        tape = writer.tape(Key("benchmark", 1, 1))
        for n in range(count):
            tape.add(*row(n))
            if not n % _PER_COMMIT:
                writer.commit()
        tape.close()
    print(time.perf_counter() - started)


def theirs(folder: str, count: int) -> None:
    import openhtf
    from openhtf.output.callbacks.json_factory import OutputToJSON

    @openhtf.measures(openhtf.Measurement("current").with_dimensions("t", "v", "air", "surface"))
    def phase(test: openhtf.TestApi) -> None:
        readings = test.measurements.current
        for n in range(count):
            time_s, volts, amps, air, surface = row(n)
            readings[time_s, volts, air, surface] = amps

    started = time.perf_counter()
    test = openhtf.Test(phase)
    test.add_output_callbacks(OutputToJSON(f"{folder}/openhtf.json"))
    assert test.execute(test_start=lambda: "sample")
    assert Path(folder, "openhtf.json").stat().st_size > 20 * count
    print(time.perf_counter() - started)


def record(scratch: Path) -> None:
    one, ten = (call("recording:ours", str(scratch / str(n)), n * MILLION) for n in (1, 10))
    other = call("recording:theirs", str(scratch), MILLION)
    ours_s, theirs_s = (float(cost.output.split()[-1]) for cost in (one, other))
    print(
        f"1 million readings: {ours_s:.2f} s; OpenHTF {theirs_s:.1f} s and {other.peak_mb:.0f} MB"
    )
    target("Faster than OpenHTF", f"{theirs_s / ours_s:.0f} times", "10", theirs_s / ours_s >= 10)
    memory = f"{one.peak_mb:.0f} MB for 1 million, {ten.peak_mb:.0f} MB for 10"
    target("Peak memory", memory, "flat", ten.peak_mb < 1.1 * one.peak_mb)
    each = sum(file.stat().st_size for file in (scratch / "10").iterdir()) / (10 * MILLION)
    target("On disk", f"{each:.1f} bytes a reading", "32", each <= 32)


def stream(scratch: Path) -> None:
    """7.4 on one sample, polled coarsely and polled every second."""
    station = (BUNDLED / "sim.toml").read_text("utf-8")
    peaks: dict[str, list[float]] = {"replay": [], "report": [], "verify": []}
    for name, text in (("coarse", station), ("fine", station.replace("max_poll_s = 900", ""))):
        (file := scratch / f"{name}.toml").write_text(text, "utf-8")
        run = (folder := scratch / name, BUNDLED / "portable-cell.toml", file, "-k", "7.4 and C1")
        campaign(*run)
        peaks["replay"].append(campaign(*run, "--iecbat-replay").peak_mb)
        # Allure is another program, and loads each attachment whole.
        for command, *options in (("report", "--no-allure"), ("verify",)):
            cost = measure("-m", "pytest_iecbat.cli", command, folder / "evidence", *options)
            peaks[command].append(cost.peak_mb)
    for command, (coarse_mb, fine_mb) in peaks.items():
        found = f"{fine_mb:.0f} MB at 1 Hz, {coarse_mb:.0f} MB with 1/900 of the readings"
        target(f"{command} of 90 days", found, "bounded", fine_mb < coarse_mb + 50)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
        stream(Path(scratch))
