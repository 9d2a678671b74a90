"""The names in files are declared, so that renaming a field in Python changes no file."""

import dataclasses
import json
import re
from pathlib import Path
from typing import Annotated, get_args, get_origin, get_type_hints

from support import ROOT

from pytest_iecbat.evidence import entries, outcome
from pytest_iecbat.procedure.steps.kinds import KINDS
from pytest_iecbat.scheduling.reservations import Release, StoreContents
from pytest_iecbat.stored import NOT_STORED, Body

PINNED = json.loads(Path(__file__).with_name("stored-names-1.json").read_text("utf-8"))


def declared():
    """Each stored value by its path in the file, with what a file that lacks it is read as."""
    roots = {f"step {kind}": cls for kind, cls in KINDS.items()} | {
        "reservations": StoreContents,
        "entry release": Release,
    }
    found = {}
    for module in (entries, outcome):
        for cls in vars(module).values():
            if isinstance(cls, type) and issubclass(cls, Body) and hasattr(cls, "KIND"):
                found |= paths(cls, f"entry {cls.KIND}")
    for name, cls in roots.items():
        found |= paths(cls, name)
    return found


def paths(annotation, under):
    if get_origin(annotation) is Annotated:
        annotation = get_args(annotation)[0]
    if not dataclasses.is_dataclass(annotation):
        return {k: v for each in get_args(annotation) for k, v in paths(each, under).items()}
    found, hints = {}, get_type_hints(annotation, include_extras=True)
    for field in dataclasses.fields(annotation):
        marks = getattr(hints[field.name], "__metadata__", ())
        if NOT_STORED not in marks:
            names = [mark.alias for mark in marks if getattr(mark, "alias", None)]
            assert names, f"{annotation.__name__}.{field.name} needs stored_as() or NOT_STORED"
            path = f"{under}.{names[0]}"
            found[path] = "" if field.default is dataclasses.MISSING else json.dumps(field.default)
            found |= paths(hints[field.name], path)
    return found


def test_no_stored_name_or_default_has_changed():
    """Add new names to the file. Change or remove none."""
    assert declared() == PINNED


def test_only_the_evidence_package_reaches_into_the_journal():
    raw = re.compile(r"body\[|journal\.(db|entries)\b|FROM (entries|tail)")
    package = ROOT / "pytest_iecbat"
    outside = (path for path in package.rglob("*.py") if path.parent != package / "evidence")
    assert [path.name for path in outside if raw.search(path.read_text("utf-8"))] == []
