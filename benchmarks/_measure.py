"""What the benchmarks share: timing a process of its own, and saying whether a target is met."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

ROOT = Path(__file__).parent.parent
# A station has none of the plugins that the project's own tests need.
_OTHERS = entry_points(group="pytest11").names - {"iecbat", "asyncio", "allure_pytest"}
os.environ["PYTEST_ADDOPTS"] = " ".join(f"-p no:{name}" for name in sorted(_OTHERS))


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_s: float
    peak_mb: float
    output: str


def measure(*arguments: object, cwd: Path = ROOT) -> Cost:
    """Run Python with these arguments. It needs a POSIX system."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, cwd=cwd, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{output[-3000:]}")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak_mb, output)


def call(function: str, *arguments: object) -> Cost:
    """Run a benchmark's function, named as `module:function`, in a process of its own."""
    code = f"import pkgutil; pkgutil.resolve_name('benchmarks.{function}')(*{arguments!r})"
    return measure("-c", code)


def campaign(folder: Path, file: Path, station: object, *more: str) -> Cost:
    """pytest on a campaign, with its evidence in `folder`."""
    folder.mkdir(exist_ok=True)
    (folder / "pytest.ini").write_text("[pytest]\nasyncio_default_fixture_loop_scope = function\n")
    options = [
        f"--iecbat-campaign={file}",
        f"--iecbat-station={station}",
        "--iecbat-evidence=evidence",
    ]
    return measure("-m", "pytest", "-q", *options, *more, cwd=folder)


def target(what: str, found: str, wanted: str, met: bool) -> None:
    print(f"{what}: {found} (target {wanted}: {'met' if met else 'MISSED'})", flush=True)
