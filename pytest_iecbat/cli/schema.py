"""`iecbat schema` prints the JSON schema of the campaign or station file."""

import json
from enum import StrEnum
from typing import Annotated, Any

import typer
from pydantic import create_model

from pytest_iecbat.config.campaign import Campaign
from pytest_iecbat.config.station import Station
from pytest_iecbat.standards.registry import standard_class, standard_names


class Kind(StrEnum):
    campaign = "campaign"
    station = "station"


def schema(kind: Kind) -> str:
    if kind is Kind.station:
        return json.dumps(Station.model_json_schema(), indent=1, ensure_ascii=False)
    tables: dict[str, Any] = {
        name: (standard_class(name).declaration | None, None) for name in standard_names()
    }
    whole = create_model("Campaign", __base__=Campaign, **tables)
    return json.dumps(whole.model_json_schema(), indent=1, ensure_ascii=False)


def command(kind: Annotated[Kind, typer.Argument(help="Which kind of file.")]) -> None:
    """Print the JSON Schema of a campaign or station file, for an editor to check it against."""
    typer.echo(schema(kind).encode())
