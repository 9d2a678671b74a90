"""What the test report needs beyond the results. Whatever is left out makes the report a draft."""

from datetime import date
from typing import Annotated

from pydantic import Field

from pytest_iecbat.config.files import Model, Name

Text = Annotated[str, Field(min_length=1, max_length=4000)]


class Contact(Model):
    address: Text | None = None
    phone: Name | None = None
    email: Name | None = None
    website: Name | None = None


class Party(Contact):
    name: Name | None = None


class Person(Model):
    name: Name
    title: Name


class ReportDetails(Model):
    number: Name | None = None
    laboratory: Party = Field(default_factory=Party)
    customer: Party = Field(default_factory=Party)
    manufacturer: Contact = Field(default_factory=Contact)
    """For the test summary of UN 38.3. Its name is the product's."""
    place: Text | None = None
    """Where the tests were done. Left out: at the laboratory's address."""
    received: date | None = None
    condition: Text | None = None
    """Of the samples, on receipt."""
    sampling: Text | None = None
    """Who chose the samples, and how."""
    authorised_by: Person | None = None
    replaces: Text | None = None
    """The number of the report that this one replaces, and why it does."""
    remarks: Text | None = None
