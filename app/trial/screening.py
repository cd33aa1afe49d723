"""How many people a site has screened and not randomized. Nothing is kept of who they were."""

from typing import Protocol

from pydantic import BaseModel, Field

NO_SITE = ""
"""It stands for the site in a trial that has none."""


class ScreeningCounts(BaseModel):
    """Running totals of the people who were screened and not randomized."""

    not_eligible: int = 0
    declined: int = 0
    other: int = 0
    criteria: dict[str, int] = Field(
        default_factory=dict,
        description="Of those not eligible, how many failed each of the trial's questions.",
    )

    @property
    def not_randomized(self) -> int:
        return self.not_eligible + self.declined + self.other


class ScreeningStore(Protocol):
    def by_site(self) -> dict[str, ScreeningCounts]:
        """Give the counts of each site that has sent any."""

    def save(self, site: str, counts: ScreeningCounts) -> None: ...
