"""The column of arms, in which other systems also mark those who were never randomized."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from app.formats.cells.codes import NameReader, loose_key
from app.formats.cells.kinds import BadCell
from app.formats.cells.mistakes import excerpt, option_text

# SCRNFAIL and NOTASSGN are CDISC's codes. Someone who is "not treated" may have been randomized.
_NEVER_RANDOMIZED = re.compile(
    r"screen(ing)?fail(ure|ed)?|failedscreen(ing)?|scrnfail|notassgn|(not|un)(assigned|allocated)"
    r"|(not|never|non|un)randomi[sz]ed"
)


# It is asked of every row, and the column has few different cells.
@lru_cache(maxsize=256)
def _looks_never_randomized(cell: str) -> bool:
    return _NEVER_RANDOMIZED.fullmatch(loose_key(cell)) is not None


class ArmReader(NameReader):
    """Reads a cell as an arm's number, or as None if it says that there is no arm."""

    def __init__(self, arms: Sequence[str], codes: Mapping[str, int], missing: set[str]) -> None:
        super().__init__(column="arm", names=arms, codes=codes, missing=missing)

    def __call__(self, cell: str) -> int | None:
        try:
            return super().__call__(cell)
        except BadCell as error:
            if _looks_never_randomized(cell):
                return None
            raise BadCell(
                f"{error} If it means that they were never randomized, set "
                f"{option_text('missing', excerpt(cell))} instead."
            ) from error

    def says_never_randomized(self, cell: str) -> bool:
        """Say whether the cell holds words such as "screen failure", and no arm has that name."""
        return _looks_never_randomized(cell) and self(cell) is None
