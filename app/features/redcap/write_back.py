"""Writing assignments to REDCap. What is blank there is written at each read, until it holds."""

import random
from collections.abc import Mapping
from zoneinfo import ZoneInfo

from app.features.redcap.client import Answer, RedcapClient, WriteRefused
from app.features.redcap.layout import Layout
from app.stats.design.design import Design
from app.storage.ledger.person import Person

_SINGLY_AT_MOST = 20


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

    One bad record fails a whole import, so those go one at a time, a few at each read.
    """
    results, singly = dict[str, str | None](), [name for name in due if name in refused]
    random.shuffle(singly)
    if fresh := [name for name in due if name not in refused]:
        try:
            client.write([row for name in fresh for row in _rows(layout, name, due[name])])
            results |= dict.fromkeys(fresh)
        except WriteRefused:
            singly[:0] = fresh
    for name in singly[:_SINGLY_AT_MOST]:
        try:
            client.write(_rows(layout, name, due[name]))
            results[name] = None
        except WriteRefused as refusal:
            results[name] = str(refusal)
    return results


def _rows(layout: Layout, record: str, values: Mapping[str, str]) -> list[Answer]:
    by_event: dict[str, Answer] = {}
    for what, value in values.items():
        column = layout.written[what]
        key = {layout.project.id_field: record}
        key |= {"redcap_event_name": column.event} if column.event else {}
        by_event.setdefault(column.event, key)[column.name] = value
    return list(by_event.values())
