"""Files far beyond any real use are refused in one line, with little memory and time."""

import os
import subprocess
import sys

import pytest

resource = pytest.importorskip("resource")


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def huge(lab):
    with (lab.folder / "campaign.toml").open("wb") as file:
        file.truncate(5_000_000_000)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda lab: lab.write("campaign.toml", f"x = {'[' * 2000}{']' * 2000}"), "32 deep"),
        (lambda lab: lab.write("campaign.toml", f"[{'.'.join('a' * 900)}]"), "32 deep"),
        (lambda lab: lab.write("campaign.toml", f"x = {'9' * 5000}"), "not valid TOML"),
        (huge, "larger than 5 MB"),
        (lambda lab: lab.station(channels={"ch": {"count": 40_000_000}}), "10000"),
    ],
)
def test_it_is_refused_at_once(lab, write, words):
    write(lab)
    command = [sys.executable, "-m", "pytest_iecbat.cli", "plan"]
    ran = subprocess.run(
        [*command, "--campaign", "campaign.toml", "--station", "station.toml"],
        capture_output=True,
        text=True,
        preexec_fn=cap,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    assert ran.returncode == 2 and words in ran.stderr and len(ran.stderr.splitlines()) == 1
