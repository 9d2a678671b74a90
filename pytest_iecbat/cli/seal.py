"""`iecbat seal` signs an evidence folder."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.audit import archive as archives
from pytest_iecbat.audit import keys
from pytest_iecbat.audit.seal import Seal, contradicted_seals, keep_earlier_seal
from pytest_iecbat.audit.verify import Verification, check_contents
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.chain import breaks
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.writer import Writer


def command(
    evidence: Annotated[Path, typer.Argument(help="The evidence folder.")],
    key: Annotated[Path, typer.Option(help="The laboratory's Ed25519 private key.")],
    archive: Annotated[Path | None, typer.Option(help="Also pack it into this ZIP file.")] = None,
) -> None:
    """Sign the evidence, if it is consistent."""
    private = keys.private_key(
        key, lambda: os.getenv("IECBAT_PASSPHRASE") or typer.prompt("Passphrase", hide_input=True)
    )
    for path in (key, archive):
        if path and path.resolve().is_relative_to(evidence.resolve()):
            raise EvidenceError(
                f"{path}: must not be inside the evidence folder. Put it elsewhere."
            )
    # The writer keeps a run from starting meanwhile.
    with Journal(evidence) as journal, Writer(evidence):
        found = Verification([*breaks(journal)] or [*contradicted_seals(journal, with_latest=True)])
        if not found.problems:
            check_contents(journal, found)
        if found.problems:
            listed = "".join(f"\n- {problem}" for problem in found.problems[:10])
            raise EvidenceError(
                f"{evidence}: not sealed, because it is not consistent:{listed}\nFiles that are "
                "only out of date are rebuilt by `pytest --iecbat-replay` and `iecbat report`."
            )
        keep_earlier_seal(evidence)
        Seal.make(journal, private).write(evidence)
        for limit in found.limits:
            print(f"Note: {limit}")
        print(f"Sealed {evidence} with the key {keys.fingerprint(private.public_key())}.")
        if archive:
            archives.pack(journal, archive)
            print(f"Packed it into {archive}.")
