"""A trial's counts of people screened, in a replay."""

from app.trial.screening import ScreeningCounts


class ScreeningInMemory:
    """A `ScreeningStore` that keeps the counts in a trial's history."""

    def __init__(self, counts_by_site: dict[str, ScreeningCounts]) -> None:
        self._counts_by_site = counts_by_site

    def by_site(self) -> dict[str, ScreeningCounts]:
        return self._counts_by_site

    def save(self, site: str, counts: ScreeningCounts) -> None:
        self._counts_by_site[site] = counts
