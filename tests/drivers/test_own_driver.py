"""The example of docs/writing-a-driver.md, installed by its entry point."""

import os
import re
import subprocess
import sys
import tomllib

from support import ROOT


def test_the_manuals_driver_passes_the_conformance_tests(tmp_path):
    manual = (ROOT / "docs" / "writing-a-driver.md").read_text("utf-8")
    files = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", manual, re.DOTALL))
    ((section, points),) = tomllib.loads(files.pop("pyproject.toml"))["project"][
        "entry-points"
    ].items()
    files["acme-1.dist-info/METADATA"] = "Metadata-Version: 2.1\nName: acme\nVersion: 1\n"
    files["acme-1.dist-info/entry_points.txt"] = f"[{section}]\n" + "".join(
        f"{name} = {target}\n" for name, target in points.items()
    )
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")

    environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    ran = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )

    assert ran.returncode == 0 and "9 passed" in ran.stdout, ran.stdout
