"""Lists come a page at a time."""

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from pydantic import BaseModel, Field

from app.common.errors import InvalidInput, Mistake
from app.common.limits import MAX_PAGE_BYTES, MAX_PAGE_SIZE
from app.common.requests.model import Input
from app.common.requests.text import Name

Item = TypeVar("Item")
Source = TypeVar("Source")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The `cursor` for the next page; null on the last.")


class Paging(Input):
    limit: int = Field(100, ge=1, le=MAX_PAGE_SIZE, description="The most items to return.")
    cursor: Name | None = Field(None, description="The `next` of the page before.")

    def numbers(self, *first_page: int) -> tuple[int, ...]:
        """The cursor of a list that is ordered by number."""
        if self.cursor is None:
            return first_page
        parts = self.cursor.split(".")
        if len(parts) != len(first_page) or not all(map(_is_small_number, parts)):
            detail = "Give the `next` of the page before as it came, or leave this out."
            raise InvalidInput([Mistake(("cursor",), detail)])
        return tuple(map(int, parts))

    def page(
        self,
        rows: Iterable[Source],
        show: Callable[[Source], Item],
        cursor: Callable[[Source], object],
        size: Callable[[Source], int] = lambda _: 0,
    ) -> Page[Item]:
        """From up to `limit + 1` rows: the extra one tells that there are more."""
        kept: list[Source] = []
        room, more = MAX_PAGE_BYTES, False
        for row in rows:
            if more := len(kept) == self.limit or room <= 0:
                break
            kept.append(row)
            room -= size(row)
        return Page(items=list(map(show, kept)), next=str(cursor(kept[-1])) if more else None)


def _is_small_number(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 10
