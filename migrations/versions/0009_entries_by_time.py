"""An index finds the entries of a trail that were made since a given time."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    find = "instr" if is_sqlite else "strpos"
    collation = "BINARY" if is_sqlite else '"C"'
    time = f"replace(substr(content, {find}(content, ',\"at\":\"') + 7, 26), 'Z', '.000000')"
    op.execute(
        f"CREATE INDEX entries_by_time ON trail ((chain || '/' || {time}) COLLATE {collation}, "
        "number)"
    )
