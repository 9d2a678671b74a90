"""`iecbat init` writes starter files for a campaign."""

from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.cli.schema import Kind, schema
from pytest_iecbat.config.files import BUNDLED, read_text, suggest
from pytest_iecbat.errors import IecbatError

EXAMPLES = {
    "iec61960": "portable-cell.toml",
    "iec61960-battery": "portable-battery.toml",
    "iec62620": "industrial-cell.toml",
    "iec62281": "transport-battery.toml",
    "un38_3": "un38_3-battery.toml",
}
STATIONS = ("sim", "practice", "desk", "cell-laboratory", "transport-laboratory")
_PYTEST_INI = """[pytest]
iecbat_campaign = campaign.toml
iecbat_station = station.toml
asyncio_default_fixture_loop_scope = function
"""


def example(name: str) -> Path:
    if name not in EXAMPLES:
        raise IecbatError(f"there is no example '{name}'. {suggest(name, EXAMPLES)}")
    return BUNDLED / EXAMPLES[name]


def _template(name: str) -> Path:
    if name not in STATIONS:
        raise IecbatError(f"there is no station template '{name}'. {suggest(name, STATIONS)}")
    # The wheel carries the checkout's folder of stations.
    folders = (BUNDLED, BUNDLED / "stations", BUNDLED.parent.parent / "stations")
    return next(path for folder in folders if (path := folder / f"{name}.toml").exists())


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path(),
    standard: Annotated[str, typer.Option(help=f"One of: {', '.join(EXAMPLES)}.")] = "iec61960",
    station: Annotated[str, typer.Option(help=f"One of: {', '.join(STATIONS)}.")] = "sim",
) -> None:
    """Write a campaign, a station and a pytest configuration, with which bare `pytest` runs."""
    files = {
        "campaign.toml": f"#:schema ./campaign.schema.json\n{read_text(example(standard))}",
        "station.toml": f"#:schema ./station.schema.json\n{read_text(_template(station))}",
        "pytest.ini": _PYTEST_INI,
    }
    schemas = {f"{kind}.schema.json": schema(kind) for kind in Kind}
    if there := [name for name in files if (folder / name).exists()]:
        raise IecbatError(
            f"{folder.resolve()}: already has {', '.join(there)}. Nothing was written."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in (files | schemas).items():
            (folder / name).write_text(text, "utf-8")
    except OSError as error:
        raise IecbatError(f"{folder}: cannot be written: {error.strerror}.") from None
    print(f"Wrote {', '.join(files)} in {folder.resolve()}.")
    if station == "sim":
        print("Run `pytest` there to rehearse on the simulated station, then describe your own.")
    elif station == "practice":
        print("Leave `iecbat simulate` running there, and run `iecbat check` in another terminal.")
    else:
        print("Put your product and your instruments in them, then run `iecbat check`.")
