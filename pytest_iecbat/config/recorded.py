"""Logs of tests that another cycler ran."""

from pytest_iecbat.config.files import Model, Name


class RecordedLog(Model):
    sample: Name
    file: str
    clauses: tuple[Name, ...]
