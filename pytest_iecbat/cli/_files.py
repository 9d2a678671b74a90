"""How commands name the campaign and the station, and where they look when neither is named."""

import configparser
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from pytest_iecbat.config.files import parse_toml, read_text
from pytest_iecbat.config.station import StationFile, load_station
from pytest_iecbat.errors import ConfigError, IecbatError
from pytest_iecbat.standards.plan import Plan

_PYTEST_FILES = {
    "pytest.toml": ("pytest",),
    ".pytest.toml": ("pytest",),
    "pytest.ini": ("pytest",),
    ".pytest.ini": ("pytest",),
    "pyproject.toml": ("tool.pytest.ini_options", "tool.pytest"),
    "tox.ini": ("pytest",),
    "setup.cfg": ("tool:pytest",),
}
"""Where pytest keeps its settings, in the order in which it looks."""

Campaign = Annotated[
    Path | None,
    typer.Option(
        "--campaign",
        metavar="FILE",
        help="The campaign file. Left out: pytest's iecbat_campaign, or campaign.toml.",
    ),
]
Station = Annotated[
    str | None,
    typer.Option(
        "--station",
        metavar="FILE-or-NAME",
        help="The station. Left out: pytest's iecbat_station, or station.toml.",
    ),
]
BareCampaign = Annotated[
    Path | None, typer.Argument(metavar="[CAMPAIGN]", help="The same as --campaign.")
]
BareStation = Annotated[
    str | None, typer.Argument(metavar="[STATION]", help="The same as --station.")
]


def plan_if_any(*given: Path | None) -> Plan | None:
    found = _named("campaign", given)
    return Plan.load(found[1] / found[0]) if found else None


def plan(*given: Path | None) -> Plan:
    if not (found := plan_if_any(*given)):
        raise _missing("campaign")
    return found


def station(*given: str | None) -> StationFile:
    if not (found := _named("station", given)):
        raise _missing("station")
    return load_station(*found)


def _missing(kind: str) -> ConfigError:
    return ConfigError(
        f"{Path.cwd()} has no {kind}.toml, and no pytest configuration names a {kind}. "
        f"Go to your campaign's folder, give --{kind} FILE, or begin with `iecbat init`."
    )


def _named(kind: str, given: tuple[Path | str | None, ...]) -> tuple[str, Path] | None:
    """A file or a built-in name, and the folder that a path counts from."""
    names = list(dict.fromkeys(str(each) for each in given if each))
    if len(names) > 1:
        raise IecbatError(f"the {kind} is named twice, as {' and '.join(names)}. Give one.")
    if names:
        return names[0], Path()
    folder, settings = _pytest_settings()
    if name := settings.get(f"iecbat_{kind}"):
        return str(name), folder
    return (f"{kind}.toml", Path()) if Path(f"{kind}.toml").exists() else None


def _pytest_settings() -> tuple[Path, dict[str, Any]]:
    """Those that bare `pytest` would use here. It has no public function that finds them."""
    for folder in (Path.cwd(), *Path.cwd().parents):
        for name, sections in _PYTEST_FILES.items():
            if not (path := folder / name).is_file():
                continue
            found = [each for section in sections if (each := _section(path, section)) is not None]
            if found or "pytest" in name:
                return Path(os.path.relpath(folder)), found[0] if found else {}
    return Path(), {}


def _section(path: Path, name: str) -> dict[str, Any] | None:
    if path.suffix == ".toml":
        table: Any = parse_toml(read_text(path), str(path))
        for key in name.split("."):
            table = table.get(key) if isinstance(table, dict) else None
        return table if isinstance(table, dict) else None
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        parser.read_string(read_text(path), str(path))
    except configparser.Error as error:
        raise ConfigError(f"{path}: cannot be read: {' '.join(str(error).split())}") from None
    return dict(parser[name]) if name in parser else None
