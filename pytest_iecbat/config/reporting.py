"""What the test report needs beyond the results."""

from pytest_iecbat.config.files import Model, Name


class ReportDetails(Model):
    number: Name | None = None
