"""Writing assignments to REDCap. What is blank there is written at each read, until it holds."""

import random
from collections.abc import Mapping
from zoneinfo import ZoneInfo

from app.features.redcap.client import Answer, RedcapClient, WriteRefused
from app.features.redcap.finding import FindingCode
from app.features.redcap.layout import Layout
from app.features.redcap.records import RecordReading
from app.stats.design.design import Design
from app.trial.person import Person

_MOST_IMPORTS = 30


def values_to_write(layout: Layout, design: Design, person: Person) -> dict[str, str]:
    """By the field of `write_back`."""
    values = {"kit": person.kit, "sequence": str(person.sequence)}
    arm = design.arms[person.arm]
    if column := layout.written.get("arm"):
        values["arm"] = next((code for code, name in column.codes.items() if name == arm), arm)
    if column := layout.written.get("date"):
        local = person.enrolled_at.astimezone(ZoneInfo(layout.mapping.timezone))
        values["date"] = local.strftime(_date_format(column.variable.validation))
    return {what: value for what in layout.written if (value := values.get(what))}


def _date_format(validation: str) -> str:
    if "seconds" in validation:
        return "%Y-%m-%d %H:%M:%S"
    return "%Y-%m-%d %H:%M" if "datetime" in validation else "%Y-%m-%d"


def rows_to_write(
    layout: Layout, reading: RecordReading, values: Mapping[str, str]
) -> list[Answer]:
    by_event: dict[str, Answer] = {}
    for what, value in values.items():
        event = reading.write_events[what]
        row = by_event.setdefault(event, {layout.project.id_field: reading.record})
        if event:
            row["redcap_event_name"] = event
        row[layout.written[what].name] = value
    return list(by_event.values())


def write_back(
    client: RedcapClient, due: Mapping[str, list[Answer]], refused: set[str]
) -> dict[str, FindingCode | None]:
    """Return why each record that was tried failed, or None. `refused` failed before.

    One bad record fails a whole import, so a group that fails is halved until that one is found.
    """
    groups = [[record] for record in due if record in refused]
    random.shuffle(groups)
    if fresh := [record for record in due if record not in refused]:
        groups.append(fresh)
    results: dict[str, FindingCode | None] = {}
    for _ in range(_MOST_IMPORTS):
        if not groups:
            break
        names = groups.pop()
        try:
            client.write([row for name in names for row in due[name]])
            results |= dict.fromkeys(names)
        except WriteRefused as refusal:
            if half := len(names) // 2:
                groups += names[half:], names[:half]
            else:
                results[names[0]] = refusal.code
    return results
