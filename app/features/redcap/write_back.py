"""Writing assignments to REDCap. What is blank there is written at each read, until it holds."""

import random
from collections.abc import Mapping
from zoneinfo import ZoneInfo

from app.features.redcap.client import Answer, RedcapClient, WriteRefused
from app.features.redcap.layout import Layout
from app.stats.design.design import Design
from app.storage.ledger.person import Person

_MOST_IMPORTS = 30


def values_to_write(layout: Layout, design: Design, person: Person) -> dict[str, str]:
    """By the field of `write_back`."""
    values, arm = {"kit": person.kit, "sequence": str(person.sequence)}, design.arms[person.arm]
    if column := layout.written.get("arm"):
        values["arm"] = next((code for code, name in column.codes.items() if name == arm), arm)
    if column := layout.written.get("date"):
        validation = column.variable.validation
        clock_form = " %H:%M" * ("datetime" in validation) + ":%S" * ("seconds" in validation)
        local = person.enrolled_at.astimezone(ZoneInfo(layout.mapping.timezone))
        values["date"] = local.strftime(f"%Y-%m-%d{clock_form}")
    return {what: value for what in layout.written if (value := values.get(what))}


def write_back(
    client: RedcapClient, layout: Layout, due: Mapping[str, Mapping[str, str]], refused: set[str]
) -> dict[str, str | None]:
    """For each record that was tried, why it failed. `refused` are those that failed before.

    One bad record fails a whole import, so a group that fails is halved until that one is found.
    """
    again, fresh = [[x] for x in due if x in refused], [x for x in due if x not in refused]
    random.shuffle(again)
    results, groups = dict[str, str | None](), [*again, fresh] if fresh else again
    for _ in range(_MOST_IMPORTS):
        if not groups:
            break
        names = groups.pop()
        try:
            client.write([row for name in names for row in _rows(layout, name, due[name])])
            results |= dict.fromkeys(names)
        except WriteRefused as refusal:
            if half := len(names) // 2:
                groups += names[half:], names[:half]
            else:
                results[names[0]] = str(refusal)
    return results


def _rows(layout: Layout, record: str, values: Mapping[str, str]) -> list[Answer]:
    by_event: dict[str, Answer] = {}
    for what, value in values.items():
        column = layout.written[what]
        key = {layout.project.id_field: record}
        key |= {"redcap_event_name": column.event} if column.event else {}
        by_event.setdefault(column.event, key)[column.name] = value
    return list(by_event.values())
