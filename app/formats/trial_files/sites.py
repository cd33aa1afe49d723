"""Reads the column that gives each participant's site."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from app.common.requests.lookalikes import plain_form
from app.common.requests.text import choices, fold
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import refuse_file
from app.formats.trial_files.covariates import levels_of
from app.formats.trial_files.export_layout import (
    ADDED_COLUMNS,
    AFTER_FACTORS,
    BEFORE_FACTORS,
    covariate_names,
)
from app.formats.trial_files.identifiers import IdsAsMeant
from app.formats.trial_files.people import agreed_value, required_value
from app.formats.trial_files.table.columns import column_option
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design


def site_column(design: Design) -> str:
    """Name the column of sites.

    A baseline variable that is the site goes by its own name, unless another column has that.
    """
    taken = {*BEFORE_FACTORS, *AFTER_FACTORS, *ADDED_COLUMNS}
    taken.update(fold(name) for name in covariate_names(design))
    for name, variable in design.baseline.items():
        if variable.type == "site" and fold(name) not in taken:
            return name
    return "site"


def _site_levels(design: Design) -> Sequence[str]:
    """Give the levels of the covariate that is named `site`, if there is one."""
    for name, levels in levels_of(design).items():
        if fold(name) == "site":
            return levels
    return ()


class SiteReader:
    def __init__(self, table: FileTable, design: Design, trial_sites: Sequence[str]) -> None:
        self._table = table
        self._column = site_column(design)
        self._ids = IdsAsMeant(table, self._column, known=[*trial_sites, *_site_levels(design)])
        # An import asks for sites by its own list, and an export may be of a trial that had none.
        adjusts_for_site = design.variables.site is not None
        self._is_required = adjusts_for_site and not trial_sites and not table.is_export
        self._first_spellings: dict[str, str] = {}

    def read(self, rows: Sequence[Row]) -> str | None:
        table = self._table
        if not self._is_required:
            return agreed_value(table, rows, self._column, self._parse)
        if self._column not in table:
            refuse_file(
                "The design adjusts for the site. Name its column with "
                f"{column_option(self._column)}."
            )
        return required_value(
            table, rows, self._column, self._parse, if_blank="Give the participant's site."
        )

    def _parse(self, cell: str) -> str | None:
        """Give the site as the file first spells it."""
        site = self._ids(cell)
        if not site:
            return site
        return self._first_spellings.setdefault(fold(site), site)

    def notices(self) -> Iterator[str]:
        return self._ids.notices()

    def lookalike_notices(self) -> Iterator[str]:
        """Point out sites that look alike: with no list to check against, a slip makes a site."""
        if not self._is_required:
            return
        sites_by_letters = defaultdict(list)
        for site in self._first_spellings.values():
            letters = "".join(filter(str.isalnum, plain_form(site)))
            sites_by_letters[letters].append(site)
        for alike in sites_by_letters.values():
            if len(alike) > 1:
                yield (
                    f"These count as different sites: {choices(alike)}. If that is a slip, mend it."
                )
