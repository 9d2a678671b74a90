"""Runs campaigns as a user does: from files in a folder, through pytest."""

import gc
import json
import os
import sys
import tempfile
import textwrap
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pytest
import tomli_w

from pytest_iecbat import cli
from pytest_iecbat.config.files import BUNDLED

# No test may touch the reservations of the PC that it runs on.
_HOME = tempfile.TemporaryDirectory()
os.environ["IECBAT_HOME"] = _HOME.name

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference folder is absent")


def bundled(name):
    return tomllib.loads((BUNDLED / f"{name}.toml").read_text("utf-8"))


def merged(base, changes):
    """Tables merge, and None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict):
            result[key] = merged(result.get(key, {}), value)
        else:
            result[key] = value
    return result


def group(samples, clauses, standard="iec61960", **more):
    return {"standard": standard, "samples": samples.split(), "clauses": clauses.split(), **more}


@dataclass
class Ran:
    status: int
    output: str
    evidence: Path

    @property
    def results(self):
        return json.loads((self.evidence / "results.json").read_text("utf-8"))

    @property
    def verdicts(self):
        """By "clause sample", or by "clause variant sample"."""
        parts = ("clause", "variant", "sample")
        return {" ".join(t[p] for p in parts if t[p]): t["verdict"] for t in self._of_samples}

    @property
    def _of_samples(self):
        return [test for test in self.results["tests"] if test["sample"] != "station"]

    @property
    def allure(self):
        files = (self.evidence / "allure-results").glob("*-result.json")
        return {r["fullName"]: r for r in (json.loads(f.read_text("utf-8")) for f in files)}

    def test(self, name):
        return self._of_samples[list(self.verdicts).index(name)]

    def value(self, name, measurement="capacity"):
        return next(m["value"] for m in self.test(name)["measurements"] if m["name"] == measurement)


class Lab:
    """A folder with the portable cell's campaign and the `sim` station, until they are changed."""

    def __init__(self, folder, capsys):
        self.folder = folder
        self.evidence = folder / "evidence"
        self._capsys = capsys
        self.write(
            "pytest.ini",
            """
            [pytest]
            iecbat_campaign = campaign.toml
            iecbat_station = station.toml
            iecbat_evidence = evidence
            asyncio_default_fixture_loop_scope = function
            addopts = -p no:cacheprovider -p no:unraisableexception -p no:hypothesispytest
                --import-mode=importlib
            """,
        )
        self.campaign()
        self.station()

    def write(self, name, text):
        (self.folder / name).write_text(textwrap.dedent(text), "utf-8")

    def campaign(self, base="portable-cell", /, **changes):
        self.write("campaign.toml", tomli_w.dumps(merged(bundled(base), changes)))

    def station(self, base="sim", /, **changes):
        self.write("station.toml", tomli_w.dumps(merged(bundled(base), changes)))

    def run(self, *arguments):
        """pytest, in this process."""
        self._capsys.readouterr()
        with pytest.MonkeyPatch.context() as patch:
            for name in ("PYTEST_XDIST_WORKER", "PYTEST_CURRENT_TEST"):
                patch.setenv(name, "")
                patch.delenv(name)
            try:
                status = pytest.main([*arguments])
            finally:
                self._forget_modules()
        if status in (pytest.ExitCode.INTERRUPTED, pytest.ExitCode.INTERNAL_ERROR):
            # A task that is collected logs a traceback, which breaks an `ast.parse` of Python 3.11.
            gc.collect()
        return Ran(int(status), "".join(self._capsys.readouterr()), self.evidence)

    def _forget_modules(self):
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(self.folder)):
                del sys.modules[name]

    def iecbat(self, *arguments):
        """The command, in this process."""
        self._capsys.readouterr()
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as exit:
            patch.setattr("sys.argv", ["iecbat", *map(str, arguments)])
            cli.main()
        return Ran(exit.value.code or 0, "".join(self._capsys.readouterr()), self.evidence)
