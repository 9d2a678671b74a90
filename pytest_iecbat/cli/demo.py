"""`iecbat demo` runs an example campaign on the simulator, and writes its report."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.cli import report
from pytest_iecbat.cli.init import EXAMPLES, example


def command(
    standard: Annotated[str, typer.Argument(help=f"One of: {', '.join(EXAMPLES)}.")] = "iec61960",
    evidence: Annotated[
        Path | None,
        typer.Option(help="The evidence folder.", show_default="evidence/demo-STANDARD"),
    ] = None,
    select: Annotated[
        str, typer.Option("-k", help="Only the tests that match, as in pytest.")
    ] = "",
) -> None:
    """Run an example campaign on the simulated station, and write its report."""
    folder = (evidence or Path("evidence") / f"demo-{standard}").resolve()
    options = {"campaign": example(standard), "station": "sim", "evidence": folder}
    # An empty folder keeps the user's own tests and pytest settings out of it.
    with tempfile.TemporaryDirectory() as empty:
        (Path(empty) / "pytest.ini").write_text(
            "[pytest]\nasyncio_default_fixture_loop_scope = function\n"
        )
        arguments = [f"--iecbat-{name}={value}" for name, value in options.items()]
        pytest = [sys.executable, "-m", "pytest", "-k", select, *arguments]
        status = subprocess.run(pytest, cwd=empty, check=False).returncode
    if status in (0, 1):
        print()
        report.command(folder)
        print(f"Evidence:      {folder}")
    raise typer.Exit(status)
