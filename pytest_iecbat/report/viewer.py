"""Renders the Allure results, where Allure is installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.report.allure import FOLDER_NAME, SETTINGS_NAME

REPORT_NAME = "allure-report"
_TIMEOUT_S = 600


def render_allure(evidence: Path, folder: Path) -> Path:
    """The rendered report. Raises `IecbatError`, which says how to get one, if there is none."""
    if not (evidence / FOLDER_NAME).is_dir():
        raise IecbatError(
            f"{evidence} holds no {FOLDER_NAME}. `pytest --iecbat-replay` writes them."
        )
    if not (program := shutil.which("allure")):
        raise IecbatError(
            "Allure is not installed. Get it with `npm install --global allure` (it needs "
            f'Node.js), then run `iecbat report "{evidence}"` again.'
        )
    target = folder / REPORT_NAME
    # Allure runs a settings script that it finds where it is started, and evidence is only data.
    with tempfile.TemporaryDirectory() as empty:
        try:
            if (evidence / SETTINGS_NAME).is_file():
                shutil.copy(evidence / SETTINGS_NAME, empty)
            command = [
                program,
                "generate",
                str((evidence / FOLDER_NAME).resolve()),
                "-o",
                REPORT_NAME,
            ]
            done = subprocess.run(
                command, cwd=empty, capture_output=True, timeout=_TIMEOUT_S, check=False
            )
            if done.returncode or not (Path(empty) / REPORT_NAME / "index.html").is_file():
                said = (done.stderr or done.stdout).decode(errors="replace").strip()[-300:]
                raise IecbatError(f"{program} wrote no report: {said}")
            shutil.rmtree(target, ignore_errors=True)
            shutil.move(Path(empty) / REPORT_NAME, target)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise IecbatError(f"{program} wrote no report: {error}") from None
    return target
