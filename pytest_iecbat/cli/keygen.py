"""`iecbat keygen` makes a key pair for sealing."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.audit import keys


def command(
    file: Annotated[Path, typer.Argument(help="For the private key, such as lab.key.")],
) -> None:
    """Make the laboratory's key for `iecbat seal`. IECBAT_PASSPHRASE, if set, encrypts it."""
    public = keys.generate(file, os.getenv("IECBAT_PASSPHRASE", ""))
    print(f"Keep {file} secret, and give {public} to whoever verifies your evidence.")
    print(f"Its fingerprint is {keys.fingerprint(keys.public_key(public))}.")
