"""A participant's site can be corrected, and ids that look alike can be found."""

import sqlalchemy as sa
from alembic import op

from app.common.requests.lookalikes import plain_form

revision = "0002"
down_revision = "0001"

_BATCH = 10_000


def upgrade() -> None:
    op.add_column("participants", sa.Column("corrected_site", sa.Text))
    op.add_column("participants", sa.Column("plain_key", sa.Text))
    _fill_plain_keys()
    # Not unique: a trial that has look-alike ids already keeps them.
    op.execute(
        "CREATE INDEX ids_that_look_alike ON participants (plain_key) WHERE plain_key IS NOT NULL"
    )


def _fill_plain_keys() -> None:
    connection, after = op.get_bind(), ""
    batch = sa.text(
        "SELECT key, trial, id FROM participants WHERE key > :after ORDER BY key LIMIT :n"
    )
    fill = sa.text("UPDATE participants SET plain_key = :plain WHERE key = :key")
    while rows := connection.execute(batch, {"after": after, "n": _BATCH}).all():
        keys = [{"key": key, "plain": f"{trial}/{plain_form(name)}"} for key, trial, name in rows]
        if unusual := [each for each in keys if each["plain"] != each["key"]]:
            connection.execute(fill, unusual)
        after = rows[-1].key
