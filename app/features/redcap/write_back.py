"""Writing assignments to REDCap. What is blank there is written at each read, until it holds.

An item is one of the things that a mapping's `write_back` can name: arm, kit, sequence or date.
"""

import random
from collections.abc import Mapping
from zoneinfo import ZoneInfo

from app.features.redcap.client import ApiRow, RedcapClient, WriteRefused
from app.features.redcap.finding import FindingCode
from app.features.redcap.layout import Layout, MappedColumn
from app.features.redcap.record_reading import RecordReading
from app.stats.design.design import Design
from app.trial.person import Person

_MOST_IMPORTS_PER_BATCH = 30


def values_to_write(layout: Layout, design: Design, person: Person) -> dict[str, str]:
    """Give what REDCap should show for this participant, for each mapped item that they have."""
    available = {"kit": person.kit, "sequence": str(person.sequence)}
    if column := layout.write_back.get("arm"):
        available["arm"] = _code_for_arm(design.arms[person.arm], column)
    if column := layout.write_back.get("date"):
        local_time = person.enrolled_at.astimezone(ZoneInfo(layout.mapping.timezone))
        available["date"] = local_time.strftime(_date_format(column.variable.validation))
    values = {}
    for item in layout.write_back:
        if value := available.get(item):
            values[item] = value
    return values


def _code_for_arm(arm: str, column: MappedColumn) -> str | None:
    """Give the field's code for this arm, or the arm's own name if the field has none."""
    # An arm that was added during this read waits for the next, which checks the field for it.
    if arm not in (column.allowed or ()):
        return None
    for code, meaning in column.codes.items():
        if meaning == arm:
            return code
    return arm


def _date_format(validation: str) -> str:
    if "seconds" in validation:
        return "%Y-%m-%d %H:%M:%S"
    if "datetime" in validation:
        return "%Y-%m-%d %H:%M"
    return "%Y-%m-%d"


def rows_to_write(
    layout: Layout, reading: RecordReading, values: Mapping[str, str]
) -> list[ApiRow]:
    """Lay out one record's values for an import, with a row for each event."""
    row_by_event: dict[str, ApiRow] = {}
    for item, value in values.items():
        event = reading.write_back_events[item]
        row = row_by_event.setdefault(event, {layout.project.id_field: reading.record})
        if event:
            row["redcap_event_name"] = event
        row[layout.write_back[item].name] = value
    return list(row_by_event.values())


def write_records(
    client: RedcapClient, rows_by_record: Mapping[str, list[ApiRow]], refused_before: set[str]
) -> dict[str, FindingCode | None]:
    """Import the records. For each, give why REDCap refused it, or None if it was written.

    One bad record fails a whole import, so a group that fails is halved until that one is found.
    A record that the limit on imports leaves unsettled is not in the result.
    """
    # Groups are taken from the end, so new records go first, all together. Those that were refused
    # before go one at a time, in a random order so that the limit does not always cut off the same.
    groups = [[record] for record in rows_by_record if record in refused_before]
    random.shuffle(groups)
    if new_records := [record for record in rows_by_record if record not in refused_before]:
        groups.append(new_records)

    refusal_by_record: dict[str, FindingCode | None] = {}
    for _ in range(_MOST_IMPORTS_PER_BATCH):
        if not groups:
            break
        records = groups.pop()
        rows = []
        for record in records:
            rows += rows_by_record[record]
        try:
            client.write(rows)
        except WriteRefused as refusal:
            if len(records) == 1:
                refusal_by_record[records[0]] = refusal.code
            else:
                half = len(records) // 2
                groups.append(records[half:])
                groups.append(records[:half])
        else:
            for record in records:
                refusal_by_record[record] = None
    return refusal_by_record
