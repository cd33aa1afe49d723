"""Fetching records a batch at a time, so that neither side holds a whole project at once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from app.common.errors import RedcapUnavailable
from app.features.redcap.client import RedcapClient
from app.features.redcap.groups import read_groups
from app.features.redcap.layout import Layout
from app.features.redcap.record_reader import read_records
from app.features.redcap.record_reading import RecordReading

_RECORDS_PER_REQUEST = 500


def with_groups(layout: Layout, client: RedcapClient, groups_seen: Iterable[str]) -> Layout:
    """Add the project's data access groups to the layout, if they are what gives the site."""
    if not layout.site_is_the_group:
        return layout
    return replace(layout, groups=read_groups(client, groups_seen))


def fetch_in_batches(
    client: RedcapClient, layout: Layout, records: Sequence[str]
) -> Iterator[list[RecordReading]]:
    for start in range(0, len(records), _RECORDS_PER_REQUEST):
        names = records[start : start + _RECORDS_PER_REQUEST]
        rows = client.records(layout.fields_to_export, names)
        yield read_records(layout, rows)


def require_some_fetched(listed: Sequence[str], fetched: int) -> None:
    """Fail if REDCap listed records, but gave none of them when they were asked for by name.

    That happens to a token that may not see identifiers, since it gets the names hashed.
    """
    if listed and not fetched:
        raise RedcapUnavailable(
            "REDCap lists records, but gives none of them by name. Give the token's user the right "
            "to export the full data set."
        )
