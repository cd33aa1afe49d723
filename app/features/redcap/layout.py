"""A mapping that has been set against the project's dictionary and the trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from app.common.requests.text import fold
from app.features.redcap.dictionary import Project, RedcapVariable
from app.features.redcap.mapping import RedcapMapping

Meanings = dict[str, dict[str, str | None]]
"""By the place in the mapping, what each code is read as."""


def spelt_as(text: str, names: Sequence[str]) -> str | None:
    """The one of these names that is meant. REDCap writes the group St Mary as st_mary."""
    for form in fold, _without_gaps:
        if len(found := [name for name in names if form(name) == form(text)]) == 1:
            return found[0]
    return None


def _without_gaps(text: str) -> str:
    return "".join(fold(text).replace("_", " ").split())


@dataclass(frozen=True)
class MappedColumn:
    name: str
    variable: RedcapVariable
    event: str
    """Empty in a project that has no events."""
    instance: int | None
    codes: Mapping[str, str | None]
    allowed: Sequence[str] | None
    """What it can mean, or None for a number, a date or free text."""

    @property
    def status_column(self) -> str | None:
        return f"{self.variable.form}_complete" if self.variable.form else None


@dataclass(frozen=True)
class Layout:
    project: Project
    mapping: RedcapMapping
    id: MappedColumn | None
    consent: MappedColumn | None
    eligibility: dict[str, MappedColumn]
    site: MappedColumn | None
    covariates: dict[str, MappedColumn]
    outcome: MappedColumn | None
    observed_at: MappedColumn | None
    written: dict[str, MappedColumn]
    """By the field of `write_back`."""
    meanings: Meanings

    @property
    def for_enrolment(self) -> list[MappedColumn]:
        named = *self.eligibility.values(), *self.covariates.values()
        return [x for x in (self.id, self.consent, self.site, *named) if x]

    @property
    def columns(self) -> list[MappedColumn]:
        later = self.outcome, self.observed_at, *self.written.values()
        return [*self.for_enrolment, *filter(None, later)]

    @cached_property
    def fields(self) -> list[str]:
        """What to ask REDCap for. Nothing else of a record ever reaches Lagwise."""
        wanted = (name for x in self.columns for name in (x.variable.field, x.status_column))
        return [*dict.fromkeys([self.project.id_field, *filter(None, wanted)])]

    @cached_property
    def missing(self) -> list[str]:
        return [*self.project.missing_codes, *self.mapping.missing]
