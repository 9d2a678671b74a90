"""`iecbat init`"""

from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.config.files import BUNDLED, read_text, suggest
from pytest_iecbat.errors import IecbatError

EXAMPLES = {
    "iec61960": "portable-cell.toml",
    "iec61960-battery": "portable-battery.toml",
    "iec62620": "industrial-cell.toml",
    "iec62281": "transport-battery.toml",
    "un38_3": "un38_3-battery.toml",
}
_PYTEST_INI = """[pytest]
iecbat_campaign = campaign.toml
iecbat_station = station.toml
asyncio_default_fixture_loop_scope = function
"""


def example(name: str) -> Path:
    if name not in EXAMPLES:
        raise IecbatError(f"there is no example '{name}'. {suggest(name, EXAMPLES)}")
    return BUNDLED / EXAMPLES[name]


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path(),
    standard: Annotated[str, typer.Option(help=f"One of: {', '.join(EXAMPLES)}.")] = "iec61960",
) -> None:
    """Write a campaign, a station and a pytest configuration, with which bare `pytest` runs."""
    files = {
        "campaign.toml": read_text(example(standard)),
        "station.toml": read_text(BUNDLED / "sim.toml"),
        "pytest.ini": _PYTEST_INI,
    }
    if there := [name for name in files if (folder / name).exists()]:
        raise IecbatError(f"{folder}: already has {', '.join(there)}. Nothing was written.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")
    except OSError as error:
        raise IecbatError(f"{folder}: cannot be written: {error.strerror}.") from None
    print(f"Wrote {', '.join(files)} in {folder.resolve()}.")
    print("Run `pytest` there to rehearse on the simulated station, then describe your own.")
