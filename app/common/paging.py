"""Giving out a long list a page at a time, with a cursor that leads to the next page."""

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from pydantic import BaseModel, Field

from app.common.errors import InvalidInput, Mistake
from app.common.limits import MAX_PAGE_BYTES, MAX_PAGE_SIZE
from app.common.requests.model import Input
from app.common.requests.text import Name

Item = TypeVar("Item")
Row = TypeVar("Row")

_MAX_CURSOR_DIGITS = 9


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The `cursor` for the next page; null on the last.")


class Paging(Input):
    limit: int = Field(100, ge=1, le=MAX_PAGE_SIZE, description="The most items to return.")
    cursor: Name | None = Field(None, description="The `next` of the page before.")

    def numbers(self, *first_page: int) -> tuple[int, ...]:
        """Read the cursor of a list that is ordered by number, such as "12" or "12.40".

        The cursor must have as many numbers as `first_page`, which is given if there is none.
        """
        if self.cursor is None:
            return first_page
        parts = self.cursor.split(".")
        if len(parts) != len(first_page) or not all(_is_small_number(part) for part in parts):
            detail = "Give the `next` of the page before as it came, or leave this out."
            raise InvalidInput([Mistake(("cursor",), detail)])
        return tuple(int(part) for part in parts)

    def page(
        self,
        rows: Iterable[Row],
        show: Callable[[Row], Item],
        cursor: Callable[[Row], object],
        size: Callable[[Row], int] = lambda _: 0,
    ) -> Page[Item]:
        """Make a page from the first rows. Give at least `limit + 1`, if there are so many.

        A row that is left over tells that there is a next page. `show` turns a row into an item,
        `cursor` gives the cursor that leads on from it, and `size` gives its bytes.
        """
        kept: list[Row] = []
        bytes_left = MAX_PAGE_BYTES
        has_more = False
        for row in rows:
            if len(kept) == self.limit or bytes_left <= 0:
                has_more = True
                break
            kept.append(row)
            bytes_left -= size(row)
        items = [show(row) for row in kept]
        next_cursor = str(cursor(kept[-1])) if has_more else None
        return Page(items=items, next=next_cursor)


def _is_small_number(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= _MAX_CURSOR_DIGITS
