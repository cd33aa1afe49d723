"""What a trial's assignment rule remembers of each group of people, in the database."""

from collections.abc import Sequence
from functools import cache

from sqlalchemy import Connection, bindparam, insert, select, update

from app.storage.db.prepared import Prepared
from app.storage.db.tables import rule_memory
from app.trial.assigning import GroupsMemory, Memory

_OF_THE_TRIAL = select(rule_memory.c.name, rule_memory.c.numbers).where(
    rule_memory.c.trial == bindparam("trial")
)
_ADD = Prepared(insert(rule_memory))
_SAVE = Prepared(
    update(rule_memory).where(
        rule_memory.c.trial == bindparam("of_trial"), rule_memory.c.name == bindparam("of_name")
    ),
    ["numbers"],
)


@cache
def _of_named_groups(count: int) -> Prepared:
    names = [bindparam(f"name{index}", type_=rule_memory.c.name.type) for index in range(count)]
    return Prepared(_OF_THE_TRIAL.where(rule_memory.c.name.in_(names)))


class StoredRuleMemory:
    """Enrolments share a transaction, so each group is read once and written once, by `flush`."""

    def __init__(self, connection: Connection, trial: str) -> None:
        self._connection = connection
        self._trial = trial
        self._memory: dict[str, Memory] = {}
        self._groups_with_a_row: set[str] = set()
        self._changed: dict[str, Memory] = {}

    def as_stored(self) -> dict[str, Memory]:
        """Give the memory of every group that has had anybody."""
        rows = self._connection.execute(_OF_THE_TRIAL, {"trial": self._trial})
        return {row.name: row.numbers for row in rows}

    def of_groups(self, groups: Sequence[str]) -> GroupsMemory:
        unread = [name for name in groups if name not in self._memory]
        if unread:
            self._read(unread)
        return [self._memory[name] for name in groups]

    def save(self, changed: dict[str, Memory]) -> None:
        """Keep the new memory of groups that `of_groups` has read."""
        self._memory.update(changed)
        self._changed.update(changed)

    def flush(self) -> None:
        new_rows = []
        changed_rows = []
        for name, numbers in self._changed.items():
            if name in self._groups_with_a_row:
                changed_rows.append({"of_trial": self._trial, "of_name": name, "numbers": numbers})
            else:
                new_rows.append({"trial": self._trial, "name": name, "numbers": numbers})
        _ADD.run(self._connection, new_rows)
        _SAVE.run(self._connection, changed_rows)
        self._groups_with_a_row.update(self._changed)
        self._changed = {}

    def _read(self, groups: Sequence[str]) -> None:
        self._memory.update(dict.fromkeys(groups, ()))
        names = {f"name{index}": name for index, name in enumerate(groups)}
        query = _of_named_groups(len(groups))
        for name, numbers in query.all(self._connection, trial=self._trial, **names):
            self._memory[name] = numbers
            self._groups_with_a_row.add(name)
